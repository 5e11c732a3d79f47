"""A live run: the clock, the devices and the PLC around the loop's step."""
