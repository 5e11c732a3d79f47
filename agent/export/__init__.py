"""Stored data as CSV or a workbook."""
