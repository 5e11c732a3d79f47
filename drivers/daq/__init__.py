"""Serial pressure DAQs."""
