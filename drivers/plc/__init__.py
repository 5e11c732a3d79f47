"""The two ways to the PLC: it polls us, or we write into it."""
