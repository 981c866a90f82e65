"""Reads the YAML file of a study, checks it, and expands its grids into a plan."""
