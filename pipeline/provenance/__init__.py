"""Expressions, quantities and the links between them. Knows nothing about tanks."""
