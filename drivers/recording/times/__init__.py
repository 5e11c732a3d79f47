"""From a table's stamps to seconds that never fall."""
