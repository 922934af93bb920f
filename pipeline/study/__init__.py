"""Reads a study folder and validates it."""
