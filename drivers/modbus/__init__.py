"""Modbus over TCP and RTU, as a client and as a server."""
