"""`moving-average`: the first baseline of Pechenizkiy (2009)."""

from detectors.massflow.published.fit import Fit
from detectors.massflow.published.method import Baseline, Prediction
from detectors.massflow.published.running_sums import RunningSums

WINDOW_POINTS = 10  # the longest of the paper's three
FLOW_POINTS = 60  # the paper gives no flow, and a slope over 10 points is all shake


class MovingAverage(Baseline):
    """The mass is the mean of 10 points, peaks and all; the flow is the slope of a minute's."""

    def __init__(self, delay_s: float = 0.0) -> None:
        super().__init__(delay_s)
        self._sums = RunningSums(self.points)

    def predict(self, index: int) -> Prediction:
        first, last = self._window(index, FLOW_POINTS)
        slope_kg_s, slope_sd_kg_s, stray_kg = self._sums.slope(first, last, self.watch.noise_kg)
        mass_kg = self._sums.mean_kg(*self._window(index, WINDOW_POINTS))
        return Prediction(Fit(mass_kg, slope_kg_s, slope_sd_kg_s, stray_kg), first, last)
