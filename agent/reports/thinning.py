"""These names were released here. They live in `agent.thinning`."""

from agent.thinning import Thinner, keep_peaks, thin

__all__ = ["Thinner", "keep_peaks", "thin"]
