"""A simulated rig, and devices that serve it over real sockets and ptys."""
