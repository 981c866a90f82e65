"""The one driver, and everything that users build on it."""
