"""The loop's step: a function of the time and the readings, the same live and in replay."""
