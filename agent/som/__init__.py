"""Self-organizing maps and the outside world: the model file, tables in, scores out."""
