"""A bank of Kalman filters for the model, weighed by Bayes' rule.

One filter runs for each noise regime. Beside them run hypotheses that something changed at one of
the last updates (Harrison and Stevens 1976). The oldest of these are mixed back into the regimes,
as in an interacting multiple-model filter (Blom and Bar-Shalom 1988). Equation numbers are those
of docs/methods/mass-flow-model.md.

All filters are one array, with a filter to each place of its last axis, so that together they cost
little more than one.
"""

import math

import numpy as np

from detectors.massflow.auto import assumptions as rig
from detectors.massflow.auto import model
from detectors.massflow.auto.line import Checkpoint, Point
from detectors.massflow.auto.model import FACTOR, MASS, MEAN, SWAY, SWAY_MEMORY, TREND
from detectors.massflow.auto.speed_effect import SpeedEffect
from detectors.massflow.base import make
from detectors.results import Floats

# The hypotheses that start at each update. A new load often shakes the scale in a new way too.
STEP, LEAP, STOP_OR_START, BURST, LUMP, ROUGHER = range(6)
KINDS, AGES = 6, 10
REGIMES = slice(0, len(model.REGIMES))
FILTERS = REGIMES.stop + KINDS * AGES
_ONES = np.ones(FILTERS)  # a dot product is quicker than a sum, and an array than a number
_STEPS = np.r_[np.zeros(REGIMES.stop), np.tile(np.arange(KINDS) < BURST, AGES)]

LEVEL_S, DEGREES = 300.0, (30, 100)  # a noise level rests on this time, within so many updates
FEWEST_DEGREES = 3.0  # of freedom, of a level that has just changed
SHAKEN_LEVELS, BURST_LEVELS, LUMP_LEVELS, ROUGHER_LEVELS = 4.0, 9.0, 6.0, 8.0  # what they suppose
RESTART_SHARE = 0.1  # how near a restarted feeder comes to its usual flow
MIX_EVERY = 4  # updates
SWITCH_UPDATES = 10_000.0  # how long a regime is taken to last
PRIOR_UPDATES, FIRST_PRIOR_UPDATES, PRIOR_FLOOR = 400.0, 30.0, 5e-5
SLACK = 0.3  # a covariance grows with its noise level only by what exceeds this
QUIETER, QUIETER_S = 6.0, 80.0  # innovations this far below the level mean it has dropped
DIFFUSE = 1e6  # noise levels: a variance that says nothing
SD_PER_MEAN_ERROR = 1.1
SD_WEIGHT = 0.3  # of that in the reported deviation, beside the root mean square error
DRIFT_PER_S = 2 * rig.DRIFT_SHARE**2 / rig.DRIFT_S


class Bank:
    """Its plain attributes hold the mixture's estimate at the last update.

    The factor is in kg/s at a relative speed of 1, which is the speed wherever none is given.
    """

    LEARNED = ("learned", "response_s", "_steps", "_stops", "_lumps", "_counted_s")

    def __init__(self) -> None:
        self.time_s = self.travel_s = self.mass_kg = self.sway_kg = self.mass_gain = 0.0
        self.factor_kg_s = self.factor_sd_kg_s = self.reported_sd_kg_s = self.response_s = 0.0
        self.level_kg2 = self.innovation_kg2 = 0.0  # the noise level, and the same with any burst
        self.least_level_kg2 = 0.0  # from the display's rounding
        self.step_every_s = rig.STEP_EVERY_S
        self.pace_s = 1.0  # the usual time between updates

        self._filters = np.zeros((5, 4, FILTERS))
        self._probabilities = np.zeros(FILTERS)
        self._levels, self._degrees = np.ones(FILTERS), np.ones(FILTERS)
        self._parameters = model.parameters()[:, np.arange(FILTERS) % REGIMES.stop].copy()
        self._move = np.eye(5)
        self._onsets_s = [0.0] * AGES
        self._recent_kg2 = self._swing_kg_s = 0.0
        self._speed_effect = SpeedEffect()
        self.driven = False  # a speed was in use at the last update
        self.forget()

    def restart(self, point: Point, factor_kg_s: float, sd_kg_s: float, level_kg2: float) -> None:
        """Forget the mass and all hypotheses. An infinite deviation forgets the factor too."""
        self.time_s, self.mass_kg, self.travel_s = point
        self.level_kg2 = self.innovation_kg2 = level_kg2 = max(level_kg2, self.least_level_kg2)
        sd_kg_s = min(sd_kg_s, math.sqrt(DIFFUSE * level_kg2) / self.pace_s)
        self.factor_kg_s, self.factor_sd_kg_s, self.sway_kg = factor_kg_s, sd_kg_s, 0.0
        filters, parameters = self._filters, self._parameters
        filters[:] = 0.0
        filters[MEAN, MASS], filters[MEAN, FACTOR] = point.kg, factor_kg_s
        filters[MASS, MASS], filters[FACTOR, FACTOR] = DIFFUSE * level_kg2, sd_kg_s**2
        filters[SWAY, SWAY] = level_kg2 * parameters[SWAY] / (1 - parameters[SWAY_MEMORY])
        self._levels[:] = self._recent_kg2 = level_kg2
        self._probabilities[:] = 0.0
        self._probabilities[REGIMES] = self.prior
        self._onsets_s = [point.time_s] * AGES
        self._speed_effect.restart()

    @property
    def learned(self) -> list[float]:
        return [self._updates, float(self._degrees.max()), *self.prior.tolist()]

    @learned.setter
    def learned(self, values: list[float]) -> None:
        self._updates, self._degrees[:], self.prior[:] = int(values[0]), values[1], values[2:]

    def checkpoint(self, spread_kg2: float = 0.0) -> Checkpoint:
        numbers = self.mass_kg, self.factor_kg_s, self.factor_sd_kg_s, self.level_kg2
        return make(Checkpoint, (self.time_s, self.travel_s, *numbers, spread_kg2))

    def forget(self) -> None:
        self.prior = model.first_prior()  # of the regimes, learned from their mode probabilities
        self._degrees[:], self._updates = FEWEST_DEGREES, 0
        self._steps = self._stops = self._lumps = self._counted_s = 0.0

    def relearn_level(self, least_kg2: float = 0.0, degrees: float = FEWEST_DEGREES) -> None:
        """The noise is known to have changed, and is now at least so much."""
        ratios = np.maximum(least_kg2 / self._levels, 1.0)
        self._levels *= ratios
        self._filters[:MEAN] *= ratios
        self._degrees[:] = degrees
        self._recent_kg2 = max(self._recent_kg2, least_kg2)

    def update(
        self, point: Point, weight: float, usual_kg_s: float, speed: float, driven: bool = False
    ) -> None:
        """Take the mean of some readings; `weight` is their number over the usual one.

        `usual_kg_s` is the usual factor, and `speed` the usual speed, or 0 while the screw stands.
        """
        dt_s, travel_s = point.time_s - self.time_s, point.travel_s - self.travel_s
        self.driven = driven
        driven, effect = driven and speed > 0 and dt_s > 0, self._speed_effect
        if driven:
            change = effect.predict(dt_s, travel_s, speed, self.factor_kg_s)
            self._filters[FACTOR, FACTOR] += effect.variance * (change * self.factor_kg_s) ** 2
            self._filters[MEAN, FACTOR] *= (ratio := math.exp(effect.exponent * change))
            self.factor_kg_s *= ratio
        surprise_kg = point.kg - self.mass_kg - self.sway_kg + self.factor_kg_s * travel_s
        if speed and dt_s > 0:
            self._suppose_changes(dt_s, surprise_kg, usual_kg_s, speed)
        self._predict(dt_s, travel_s, speed)
        self.time_s, self.travel_s = point.time_s, point.travel_s

        filters, levels = self._filters, self._levels
        cross = filters[:, MASS] + filters[:, SWAY]  # each state's covariance with the reading
        innovations = cross[MEAN]
        innovations -= point.kg
        white = levels * self._parameters[model.WHITE]
        variances = np.abs(cross[MASS] + cross[SWAY])
        variances += white if weight == 1 else white / weight
        gains = cross[:4] / variances
        filters -= cross[:, None] * gains  # (6)
        if speed:  # a standing screw's quiet says nothing about a turning one
            self._weigh(innovations, variances)
            if self._updates % MIX_EVERY == 0:
                self._learn_response(gains[FACTOR] * cross[FACTOR], dt_s)
                self._learn_swing(usual_kg_s)
        mean_gains = gains.dot(self._probabilities).tolist()
        self.mass_gain = mean_gains[MASS]
        if driven:
            effect.correct(surprise_kg, self.innovation_kg2, mean_gains)
        self._summarise()

    @property
    def step_probability(self) -> float:
        """That the factor stepped at one of the last updates."""
        return float(self._probabilities.dot(_STEPS))

    def step_onset_s(self) -> float:
        """When the factor most likely stepped, supposing that it did lately."""
        by_age = self._probabilities[REGIMES.stop :].reshape(AGES, KINDS)[:, :BURST].sum(axis=1)
        return self._onsets_s[int(by_age.argmax())]

    def _predict(self, dt_s: float, travel_s: float, speed: float) -> None:
        """Equations (1) to (4)."""
        move, parameters = self._move, self._parameters
        updates, trend_s = dt_s / self.pace_s, min(dt_s, 4 * self.pace_s)
        move[MASS, FACTOR], move[MASS, TREND] = -travel_s, -travel_s * trend_s / 2
        move[FACTOR, TREND] = trend_s
        self._filters = move[:4, :4] @ move.dot(self._filters.reshape(5, -1)).reshape(5, 4, -1)
        flat, memory = self._filters.reshape(20, -1), parameters[model.MEMORY]
        flat *= memory if updates < 1.5 else memory**updates

        factor_unit = updates / (speed * self.pace_s) ** 2 if speed else 0.0
        units = updates, factor_unit, factor_unit / self.pace_s**2, min(updates, 3.0)
        process_noise = parameters[model.PROCESS_NOISE] * np.array(units)[:, None]
        process_noise *= self._levels
        drift, diagonal = process_noise[FACTOR], flat[:16:5]  # `+=` is quicker on a named view
        drift += DRIFT_PER_S * self.factor_kg_s**2 * dt_s if speed else 0.0
        diagonal += process_noise

    def _weigh(self, innovations: Floats, variances: Floats) -> None:
        """Mode probabilities by Student's t (7), and each filter's noise level (8)."""
        # A coarse display that stands gives innovations of 0, which are only rounded ones.
        squares = np.maximum(innovations * innovations, 0.7 * self.least_level_kg2)
        degrees = self._degrees
        next_degrees = degrees + _ONES
        ratios = squares / (variances * degrees)
        ratios += _ONES
        logs = np.log(ratios)
        logs *= next_degrees
        logs += np.log(variances)
        logs *= -0.5
        logs -= logs[logs.argmax()]  # quicker than `max`
        probabilities = self._probabilities
        probabilities *= np.exp(np.maximum(logs, -600.0))
        probabilities /= probabilities.dot(_ONES)
        ratios *= degrees / next_degrees
        self._levels *= ratios
        covariances = self._filters.reshape(20, -1)[:16]
        covariances *= np.maximum(ratios - SLACK, _ONES)
        most_degrees = min(max(LEVEL_S / self.pace_s, DEGREES[0]), DEGREES[1])
        self._degrees = np.minimum(next_degrees, most_degrees)
        self.innovation_kg2 = float(variances.dot(probabilities))
        gain = min(self.pace_s / QUIETER_S, 0.15)
        self._recent_kg2 += gain * (float(squares.dot(probabilities)) - self._recent_kg2)

    def _summarise(self) -> None:
        """Equation (9). An unlikely step far from the rest would swell a plain mean and variance.

        So the deviation comes from the filters' mean error, and the factor leans to their median.
        """
        filters, probabilities = self._filters, self._probabilities
        self.mass_kg, mean, _, self.sway_kg = filters[MEAN].dot(probabilities).tolist()
        factors = filters[MEAN, FACTOR]
        apart = factors - mean
        errors = np.sqrt(squares := np.abs(filters[FACTOR, FACTOR] + apart * apart))
        error = float(errors.dot(probabilities)) + 1e-9 * abs(mean) + 1e-30
        pulls = probabilities / (errors + 0.3 * error)
        self.factor_kg_s = float(pulls.dot(factors) / pulls.dot(_ONES))
        self.factor_sd_kg_s = SD_PER_MEAN_ERROR * error
        rms = max(math.sqrt(squares.dot(probabilities)), error)
        blend = rms * (self.factor_sd_kg_s / rms) ** SD_WEIGHT
        self.reported_sd_kg_s = max(self.factor_sd_kg_s, blend, self._swing_kg_s)

    def _learn_response(self, reductions: Floats, dt_s: float) -> None:
        """Equation (11): a filter lags by the time in which it renews its variance once."""
        probabilities = self._probabilities[REGIMES]
        reduction = float(probabilities.dot(reductions[REGIMES]))
        if reduction > 0 and dt_s > 0:
            variance = abs(float(probabilities.dot(self._filters[FACTOR, FACTOR, REGIMES])))
            lag_s = min(dt_s * variance / reduction + self.pace_s, rig.USUAL_S)
            gain = 0.3 if lag_s > self.response_s else 0.1  # too short a time unsettles a PLC
            self.response_s = (self.response_s or lag_s) ** (1 - gain) * lag_s**gain

    def _learn_swing(self, usual_kg_s: float) -> None:
        """Slight lumps or sway may as well be a flow that swings, so the deviation covers that."""
        slow = self._parameters[MASS] + self._parameters[SWAY] * self._parameters[SWAY_MEMORY]
        slow_kg2 = float((slow * self._levels)[REGIMES].dot(self._probabilities[REGIMES]))
        swing_kg_s = math.sqrt(slow_kg2 / (self.pace_s * rig.SWING_S))
        if usual_kg_s and not self.driven:
            self._swing_kg_s = swing_kg_s / (1 + (swing_kg_s / (rig.SWING_SHARE * usual_kg_s)) ** 4)
        else:
            self._swing_kg_s = 0.0

    def _suppose_changes(
        self, dt_s: float, surprise_kg: float, usual_kg_s: float, speed: float
    ) -> None:
        """Retire the oldest hypotheses, and start new ones from the mixture in their place."""
        age = self._updates % AGES
        self._updates += 1
        self._onsets_s[age] = self.time_s
        first = REGIMES.stop + KINDS * age
        new, probabilities = slice(first, first + KINDS), self._probabilities
        mixture = self._mixture()
        self.level_kg2 = level_kg2 = float(self._levels.dot(probabilities))

        retired, kept = probabilities[new].tolist(), math.exp(-dt_s / rig.COUNTED_S)
        self._steps = kept * self._steps + retired[STEP]
        self._stops = kept * self._stops + retired[STOP_OR_START]
        self._lumps = kept * self._lumps + retired[LUMP]
        self._counted_s = kept * self._counted_s + dt_s
        if self._updates % MIX_EVERY == 0:
            self._mix(mixture, sum(retired) + MIX_EVERY / SWITCH_UPDATES)
            self._learn_prior()
        elif sum(retired) > 0.01:
            self._mix(mixture, sum(retired))

        likeliest = int(probabilities[REGIMES].argmax())
        filters, parameters = self._filters, self._parameters
        filters[:, :, new] = mixture[:, :, None]
        parameters[:, new] = parameters[:, likeliest, None]
        self._levels[new], self._degrees[new] = level_kg2, self._degrees[likeliest]

        unit_kg_s = 1 / (max(dt_s, self.pace_s) * speed)
        usual_kg_s = max(usual_kg_s, abs(self.factor_kg_s), math.sqrt(level_kg2) * unit_kg_s / 4)
        variance = float(mixture[FACTOR, FACTOR])
        step = variance + ((rig.FUEL_SHARE if self.driven else rig.STEP_SHARE) * usual_kg_s) ** 2
        leap = variance + (rig.LEAP_SHARE * usual_kg_s) ** 2 + (surprise_kg * unit_kg_s) ** 2
        running = self.factor_kg_s > RESTART_SHARE * usual_kg_s
        toggled = first + STOP_OR_START
        filters[FACTOR : TREND + 1, :, toggled] = filters[:, FACTOR : TREND + 1, toggled] = 0.0
        filters[MEAN, FACTOR, toggled] = 0.0 if running else usual_kg_s
        restart = 0.0 if running else (RESTART_SHARE * usual_kg_s) ** 2
        variances = filters[FACTOR, FACTOR, new]
        variances[STEP], variances[LEAP], variances[STOP_OR_START] = step, leap, restart
        parameters[model.WHITE, first + STEP] += SHAKEN_LEVELS * (age % 2)
        filters[MASS, MASS, first + LUMP] += LUMP_LEVELS * level_kg2
        parameters[model.WHITE, first + BURST] += max(BURST_LEVELS, surprise_kg**2 / level_kg2)
        parameters[:, first + ROUGHER] = parameters[:, model.ROUGHEST]
        self._levels[first + ROUGHER] *= ROUGHER_LEVELS
        self._degrees[first + ROUGHER] = FEWEST_DEGREES

        dt_s = min(dt_s, rig.GAP_S)
        self.step_every_s = (rig.STEP_EVERY_S + self._counted_s) / (1 + self._steps)
        falling_s = dt_s if surprise_kg < 0 else 0.0  # fuel does not flow back
        probabilities[new] = (
            dt_s / self.step_every_s,
            falling_s / rig.LEAP_EVERY_S,
            dt_s * (1 + self._stops) / (rig.STOP_EVERY_S + self._counted_s),
            dt_s / rig.BURST_EVERY_S,
            falling_s * (1 + self._lumps) / (rig.LUMP_EVERY_S + self._counted_s),
            dt_s / rig.ROUGHER_EVERY_S,
        )

    def _mixture(self) -> Floats:
        """The one filter that has the mixture's mean and covariance."""
        mixture: Floats = self._filters.reshape(20, -1).dot(self._probabilities).reshape(5, 4)
        apart = self._filters[MEAN] - mixture[MEAN, :, None]
        covariance = mixture[:MEAN]
        covariance += (apart * self._probabilities).dot(apart.T)
        return mixture

    def _mix(self, mixture: Floats, probability: float) -> None:
        """Equation (10): share a probability among the regimes, and the mixture's state with it."""
        inflow = self.prior * probability
        self._probabilities[REGIMES] += inflow
        shares = inflow / self._probabilities[REGIMES]
        regimes = self._filters[:, :, REGIMES]
        towards = mixture[:, :, None] - regimes
        apart = towards[MEAN]
        towards[:4] += apart[:, None] * (apart * (1 - shares))
        regimes += towards * shares
        self._levels[REGIMES] += shares * (self.level_kg2 - self._levels[REGIMES])

        most_kg2 = max(QUIETER * self._recent_kg2, self.least_level_kg2)
        if not self.least_level_kg2 <= self.level_kg2 <= most_kg2:
            wanted_kg2 = min(max(self.level_kg2, self.least_level_kg2), most_kg2)
            self._levels *= wanted_kg2 / self.level_kg2
            self.level_kg2 = wanted_kg2

    def _learn_prior(self) -> None:
        gain = MIX_EVERY / min(PRIOR_UPDATES, self._updates + FIRST_PRIOR_UPDATES)
        probabilities = self._probabilities[REGIMES] + PRIOR_FLOOR
        self.prior *= 1 - gain * probabilities.dot(_ONES[REGIMES])
        self.prior += gain * probabilities
