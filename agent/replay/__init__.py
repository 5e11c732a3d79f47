"""The loop's step over a recording."""
