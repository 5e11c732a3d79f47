"""Balances and platform scales that speak text, on a serial port or through a serial server."""

__all__: list[str] = []
