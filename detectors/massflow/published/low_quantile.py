"""`low-quantile`: the lower edge of the signal (Maslov 2012, section 4.3)."""

import math

import numpy as np

from detectors.massflow.published.fit import fit_polynomial
from detectors.massflow.published.method import Baseline, Prediction
from detectors.massflow.published.points import Track

PROBABILITY = 0.05

# The paper gives neither a window nor a flow.
WINDOW_POINTS = 40  # the quantile is then the second lowest, so one knock does not set it
FLOW_POINTS = 60


class LowQuantile(Baseline):
    """The mass is the 5 % quantile of a moving window, and the flow is that quantile's slope.

    Upward peaks cannot touch it. It lies below the mass by about the shake. On a falling signal
    the lowest points are the newest, so a delay takes it lower still; after a refill it stays low
    for a whole window.
    """

    def __init__(self, delay_s: float = 0.0) -> None:
        super().__init__(delay_s)
        self._quantiles_kg = Track(np.float64)  # of the window that ends at each point

    def predict(self, index: int) -> Prediction:
        first, last = self._window(index, FLOW_POINTS)
        times_s, quantiles_kg = self.points.times_s, self._quantiles_kg.span(first, last)
        fit = fit_polynomial(
            times_s.span(first, last), quantiles_kg, 1, times_s[index], self.watch.noise_kg
        )
        mass_kg = self._quantiles_kg[self._window(index, WINDOW_POINTS)[1]]
        oldest = max(first - WINDOW_POINTS + 1, self.stage_of(index)[0])
        return Prediction(fit._replace(mass_kg=mass_kg), oldest, last)

    def _examine(self) -> None:
        window = self.points.readings_kg.span(*self._window(self.points.newest, WINDOW_POINTS))
        self._quantiles_kg.append(np.sort(window)[math.ceil(PROBABILITY * len(window)) - 1])
