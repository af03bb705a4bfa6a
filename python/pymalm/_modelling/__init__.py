"""Turns the user's functions, limits and constraints into the core's model."""
