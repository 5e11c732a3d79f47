"""From lines of text to columns of numbers."""
