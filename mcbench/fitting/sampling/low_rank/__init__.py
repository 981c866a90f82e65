"""The low-rank model, for ratings and wide tables."""
