"""The registers that the PLC gets."""
