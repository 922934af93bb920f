"""Turns any CSV file or workbook into typed cells. Knows nothing about tanks."""
