"""`moving-average`: the first baseline of Pechenizkiy (2009)."""

from detectors.massflow.published.fit import fit_polynomial
from detectors.massflow.published.method import Baseline, Prediction

WINDOW_POINTS = 10  # the longest of the paper's three
FLOW_POINTS = 60  # the paper gives no flow, and a slope over 10 points is all shake


class MovingAverage(Baseline):
    """The mass is the mean of 10 points, peaks and all; the flow is the slope of a minute's."""

    def predict(self, index: int) -> Prediction:
        times_s, readings_kg = self.points.times_s, self.points.readings_kg
        first, last = self._window(index, FLOW_POINTS)
        x, y = times_s.span(first, last), readings_kg.span(first, last)
        fit = fit_polynomial(x, y, 1, times_s[index], self.watch.noise_kg)
        window = readings_kg.span(*self._window(index, WINDOW_POINTS))
        return Prediction(fit._replace(mass_kg=float(window.sum()) / len(window)), first, last)
