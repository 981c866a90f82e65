"""Keeps finished tasks, and decides which of them still hold."""
