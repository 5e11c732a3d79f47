"""Methods side by side on one recording, offline. See docs/reference/compare.md."""
