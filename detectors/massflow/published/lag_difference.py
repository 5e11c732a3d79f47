"""`lag-difference`: the heuristic of Pechenizkiy (2009)."""

from detectors.massflow.published.fit import Fit, fit_polynomial
from detectors.massflow.published.method import Prediction
from detectors.massflow.published.switching import SwitchingRegression
from detectors.results import Floats

LAG_POINTS = 10
CARRIED_POINTS = 2  # after a change, these follow the usual slope of a refill
LONGEST_CHECK = 10  # points; the paper's greatest delay

# The paper gives no figures for these.
AVERAGE_POINTS = 3  # a longer average smears a peak until it passes for a refill
SHORTEST_CHECK = 6  # points; a jam of three, smeared by the average, is over by then
RISE_SD = 3.0
PEAK_SD = 4.0
_SLOPE_LEARNING = 0.3  # the weight of the latest refill in the usual slope


def lag_difference(values: Floats) -> float:
    """The moving average at the last value, less the one `LAG_POINTS` before."""
    earlier = values[-LAG_POINTS - AVERAGE_POINTS : -LAG_POINTS]
    return float((values[-AVERAGE_POINTS:] - earlier).sum()) / AVERAGE_POINTS


class LagDifference(SwitchingRegression):
    """The hopper is being refilled while the moving average is above that of 10 points ago.

    A rise counts in the predictions once it has lasted the delay. The old stage is dropped, and the
    change declared, only after six points at the least; with a short delay every large peak would
    otherwise cost the whole fit.
    """

    line_points = 10
    seeded = False

    def __init__(self, delay_s: float = 0.0) -> None:
        super().__init__(delay_s)
        self._unconfirmed = 0  # how many of the newest points look like the other stage
        self._refill_slope_kg_s = 0.0

    def predict(self, index: int) -> Prediction:
        times_s, newest = self.points.times_s, self.points.newest
        rise = newest - self._unconfirmed + 1
        if self.refills.start is not None or index < rise or self._unconfirmed <= self.delay_points:
            return super().predict(index)
        if self._unconfirmed > CARRIED_POINTS:
            x, y = times_s.span(rise, newest), self.points.readings_kg.span(rise, newest)
            fit = fit_polynomial(x, y, 1, times_s[index], self.watch.noise_kg)
        else:
            slope_kg_s = self._refill_slope_kg_s
            added_kg = slope_kg_s * (times_s[index] - times_s[rise - 1])
            fit = Fit(super().predict(rise - 1).fit.mass_kg + added_kg, slope_kg_s, slope_kg_s)
        return Prediction(fit, rise, newest)

    def _examine(self) -> int | None:
        newest, refilling = self.points.newest, self.refills.start is not None
        first = newest - LAG_POINTS - AVERAGE_POINTS + 1
        if first < self.watch.unbroken_from:
            self._unconfirmed = 0
            return None
        readings = self.points.readings_kg.span(first, newest)
        noise_kg, count_kg = self.watch.noise_kg, self.watch.resolution_kg
        if not refilling:
            above_kg = (readings[-1] - readings[-LAG_POINTS - 1 : -1]).sum() / LAG_POINTS
            self.points.outliers[newest] = above_kg > PEAK_SD * noise_kg + count_kg
        rising = lag_difference(readings) > RISE_SD * noise_kg + count_kg / AVERAGE_POINTS
        self._unconfirmed = self._unconfirmed + 1 if rising != refilling else 0
        if self._unconfirmed < min(max(self.delay_points, SHORTEST_CHECK), LONGEST_CHECK):
            return None
        change, self._unconfirmed = newest - self._unconfirmed + 1, 0
        # The difference falls a whole lag after the rise has ended.
        return max(change - LAG_POINTS - 1, self.start + 1) if refilling else change

    def _name_stage(self, change: int | None) -> None:
        start = self.refills.start
        if change is None:
            return
        if start is None:
            self.refills.begin(change)
            return
        self.refills.end(change)
        times_s, readings_kg = self.points.times_s, self.points.readings_kg
        added_kg = max(readings_kg[change] - readings_kg[start - 1], 0.0)
        slope_kg_s = added_kg / (times_s[change] - times_s[start - 1])
        weight = _SLOPE_LEARNING if self._refill_slope_kg_s else 1.0
        self._refill_slope_kg_s += weight * (slope_kg_s - self._refill_slope_kg_s)
