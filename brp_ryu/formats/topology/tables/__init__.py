"""Rows and columns: edge lists and matrices, as text or in a workbook."""
