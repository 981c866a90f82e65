"""What `impute` returns: the sampled model, with the labels and the names of its table."""

from . import format_2  # noqa: F401 (it adds its decoder)
