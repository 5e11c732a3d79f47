"""The control socket, through which viewers look at a running agent and act on it."""
