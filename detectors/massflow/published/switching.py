"""The switching regression: a parabola through the points of a stage, without its peaks."""

import numpy as np

from detectors.massflow.published.fit import STRAY_SD, fit_polynomial
from detectors.massflow.published.method import Method, Prediction
from detectors.massflow.published.points import LONGEST_FIT

_SHORTENED_POINTS = 150  # the published length of the line's fit


class SwitchingRegression(Method):
    """Bakker (2009), section 3.1. A subclass supplies the detector.

    The papers' flow was steady within a stage. A change of load would leave a parabola through the
    whole stage wrong until the next refill, so once the points have left a long fit, it keeps only
    its latest 150.
    """

    line_points = 4  # up to so many points get a line; Pechenizkiy has 10
    seeded = True  # a stage's first point is the last prediction of the stage before
    fit_points = LONGEST_FIT
    settled_points = 100  # Bakker found that the parabola needs 100 to 150

    def __init__(self, delay_s: float = 0.0) -> None:
        super().__init__(delay_s)
        self._oldest = 0
        self._seeds_kg: dict[int, float] = {}  # by the first point of their stage

    def predict(self, index: int) -> Prediction:
        start, last = self.stage_of(index)
        first = max(start, last - self.fit_points + 1, min(self._oldest, index))
        prediction = self._fit(first, last, index)
        if last - first >= _SHORTENED_POINTS and self._has_been_left(prediction):
            self._oldest = last - _SHORTENED_POINTS + 1
            prediction = self._fit(min(self._oldest, index), last, index)
        return prediction

    def _begin_stage(self, first: int) -> None:
        if self.seeded and first > self.start and not self.watch.after_gap:
            oldest = max(self.start, first - self.fit_points, min(self._oldest, first - 1))
            seed_kg = self._fit(oldest, first - 1, first - 1).fit.mass_kg
            seeds_kg = {start: kg for start, kg in self._seeds_kg.items() if start in self._starts}
            self._seeds_kg = seeds_kg | {first: seed_kg}
        super()._begin_stage(first)

    def _fit(self, first: int, last: int, index: int) -> Prediction:
        points = self.points
        times_s, values_kg = points.times_s.span(first, last), points.readings_kg.span(first, last)
        kept = ~points.outliers.span(first, last)
        if kept.any():
            times_s, values_kg = times_s[kept], values_kg[kept]
        if first in self._seeds_kg:
            times_s = np.concatenate(([points.times_s[first - 1]], times_s))
            values_kg = np.concatenate(([self._seeds_kg[first]], values_kg))
            first -= 1
        order = 1 if len(times_s) <= self.line_points else 2
        fit = fit_polynomial(times_s, values_kg, order, points.times_s[index], self.watch.noise_kg)
        return Prediction(fit, first, last)

    def _has_been_left(self, prediction: Prediction) -> bool:
        fit, first, last = prediction
        strayed = abs(fit.stray_kg) > STRAY_SD * self.watch.noise_kg
        return strayed or self.watch.stepped(first + 1, last)
