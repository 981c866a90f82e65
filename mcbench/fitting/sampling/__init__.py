"""The Gibbs sampler behind `impute`, and what it chooses for the data."""
