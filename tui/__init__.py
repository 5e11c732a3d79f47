"""The terminal UI: a viewer in a process of its own, which opens no device."""
