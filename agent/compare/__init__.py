"""Methods side by side on one recording. Offline only. docs/compare.md gives the rules."""
