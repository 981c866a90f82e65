"""Series and panels: an autoregression whose innovations come from one of the other models."""
