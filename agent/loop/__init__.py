"""The fixed-step loop: one step function, its channels, and the live runner."""
