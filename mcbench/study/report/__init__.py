"""Presents results as tables, figures, an HTML page and exported files."""
