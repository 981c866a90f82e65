"""The one driver, and the searches that repeat it: over the rank, and over λ."""
