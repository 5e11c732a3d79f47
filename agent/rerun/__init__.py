"""`cfbmon replay --db`: runs the stored runs again, into a new store. Start at `replay.py`."""

from agent.rerun.replay import replay_store

__all__ = ["replay_store"]
