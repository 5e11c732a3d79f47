"""Alarms: what there is to alarm on, and the ISA-18.2 states of each."""
