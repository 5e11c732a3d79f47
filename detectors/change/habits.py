"""The released name of `detectors.change.variation`."""

from detectors.change.variation import *  # noqa: F403
from detectors.change.variation import Variation

Habits = Variation
