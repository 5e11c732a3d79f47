"""The configuration file: its keys, how it is read, and a commented example."""
