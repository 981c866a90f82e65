"""Reads a grid as a wide table."""
