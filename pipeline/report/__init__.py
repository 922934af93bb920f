"""The HTML report, the workbook and the other exports."""
