"""A finished results folder, and the statistics that are computed from it."""

from .folder import Results as Results
from .folder import load_results as load_results
