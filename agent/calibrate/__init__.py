"""The two checks of a scale: a known weight, and a catch test. Both only watch the agent."""

__all__: list[str] = []
