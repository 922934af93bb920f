"""Loads method files, checks their units, and joins and computes their tables. Knows nothing about tanks."""
