"""`window-50`: the second baseline of Pechenizkiy (2009)."""

from detectors.massflow.published.fit import fit_polynomial
from detectors.massflow.published.method import Baseline, Prediction

WINDOW_POINTS = 50


class Window50(Baseline):
    """A parabola through the latest 50 points, with no detection of peaks or changes."""

    settled_points = WINDOW_POINTS

    def predict(self, index: int) -> Prediction:
        times_s, readings_kg = self.points.times_s, self.points.readings_kg
        first, last = self._window(index, WINDOW_POINTS)
        x, y = times_s.span(first, last), readings_kg.span(first, last)
        return Prediction(fit_polynomial(x, y, 2, times_s[index], self.watch.noise_kg), first, last)
