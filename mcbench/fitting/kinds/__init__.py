"""The kinds of column. A kind says which latent normal values agree with a cell, and back."""
