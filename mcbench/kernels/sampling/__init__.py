"""The kernels of the Gibbs samplers behind `impute`."""
