"""Matrices and their parts: observed entries, factors, centring and scaling."""
