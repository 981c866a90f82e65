"""What a fit gives back, and its file."""
