"""Stored data as CSV."""
