"""Change detection on pressure and other signals."""
