"""The mathematics: no I/O, no clock, no threads, fixed memory."""
