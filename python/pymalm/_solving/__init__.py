"""Runs the core on a model, serves its callbacks and shows its progress."""
