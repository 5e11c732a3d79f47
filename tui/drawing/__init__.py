"""Values in, lines of styled text out. Nothing here reads markup, so users' text stays text."""
