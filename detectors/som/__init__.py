"""Abnormality detection and forecasting with self-organizing maps."""
