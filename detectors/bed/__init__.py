"""Whether a fluidized bed is well: its pressure against a reference of the healthy bed.

Start reading at `judge.py`. The model and its equations are in docs/methods/bed-condition.md.
"""

from detectors.bed.condition import Condition
from detectors.bed.judge import Judge
from detectors.bed.reference import Reference

__all__ = ["Condition", "Judge", "Reference"]
