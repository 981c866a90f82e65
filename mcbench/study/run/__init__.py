"""Runs a study: the runner plans and stores, and an executor performs the tasks."""
