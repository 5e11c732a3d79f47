"""The test bench: a script acts on the simulated rig, and gets a verdict. Start at `run.py`."""

from agent.bench.run import BenchRun
from agent.bench.verdict import Outcome, Verdict

__all__ = ["BenchRun", "Outcome", "Verdict"]
