"""Decodes bytes into cells. Nothing here knows of layouts."""
