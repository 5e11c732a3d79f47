"""The agent on the simulated rig."""
