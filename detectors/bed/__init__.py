"""Whether a fluidized bed is well: its pressure against a reference of the healthy bed."""

from detectors.bed.condition import Condition

__all__ = ["Condition"]
