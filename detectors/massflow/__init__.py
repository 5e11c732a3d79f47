"""Mass flow from the readings of a hopper scale."""
