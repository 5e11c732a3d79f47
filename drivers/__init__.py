"""The outside world: Modbus, serial DAQs, the PLC, recordings, and simulations of them."""
