"""Finds the titles, the header, the data and the footer among a file's lines."""
