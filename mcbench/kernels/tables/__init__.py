"""The kernels for a mostly observed matrix, which is kept as a table with NaN in its gaps."""
