"""Finds out how an unknown scale or DAQ talks. Nothing here writes to a register."""
