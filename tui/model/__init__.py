"""What the UI knows about the agent, and how it finds out."""
