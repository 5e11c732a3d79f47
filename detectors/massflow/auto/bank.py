"""A bank of Kalman filters, each with its own idea of how the flow moves, weighed by Bayes' rule.

*Steady* members let the flow wander, from hardly at all to very fast. *Curving* members give it a
rate of change too. *Step* members each suppose that the flow jumped at one moment of the last
minute, either by any amount or between running and standing. Members that fall behind are fed
from the mixture, as in an interacting multiple-model filter.

The bank is one array, so that all members cost little more than one. Along its last axis are the
members; `[:4]` is the covariance and `[4]` the mean of (mass, flow, flow's rate, noise).
"""

import math

import numpy as np

from detectors.massflow.auto.line import Point
from detectors.massflow.auto.noise import Noise
from detectors.results import Floats

MASS, FLOW, RATE, NOISE, MEAN = range(5)

# Bandwidths in radians a point. Tying them to the noise makes the bank the same for any hopper.
STEADY_BANDS = np.geomspace(0.005, 1.2, 16)
CURVING_BANDS = np.geomspace(0.05, 1.0, 8)
LOUDER = np.array([4.0, 16.0, 64.0])
MOVING = len(STEADY_BANDS) + len(CURVING_BANDS)
LASTING = MOVING + len(LOUDER)
LOUD_EVERY_S = 10000.0
JUMP_EVERY_S = 200_000.0
LOUD_TEACH = 3.0
ROB = 0.3
JUMP_SDS = 8.0
FIRST_HABIT = 1 / (1 + (np.concatenate([STEADY_BANDS, 3 * CURVING_BANDS]) / 0.15) ** 3)
STEP_SLOTS = 21
MEMBERS = LASTING + 3 * STEP_SLOTS

STEP_EVERY_S = 5000.0  # how rare steps are taken to be
TOGGLE_EVERY_S = 10000.0
STEP_SHARES = (0.4, 0.4, 3.0)
STEP_SHARE = 0.5  # the size of a step, beside the usual flow
RESUME_SHARE = 0.05  # how near to the usual flow a feeder restarts
SWITCH_POINTS = 1000.0  # how long one kind of wander is taken to last
HABIT_POINTS = 700.0
HABIT_EVERY = 5
HABIT_FLOOR = 0.02
RATE_LASTS_S = 100.0
NOISE_LEVEL_POINTS = 70


class Bank:
    """Holds the mixture's mass and flow, as of `time_s`, in plain attributes."""

    def __init__(self, time_s: float, noise: Noise, pace_s: float) -> None:
        self.time_s, self.noise, self.pace_s = time_s, noise, pace_s
        self.mass_kg = self.flow_kg_s = self.rate_kg_s2 = self.flow_sd_kg_s = 0.0
        self._mixture = [0.0] * 20
        self._members = np.zeros((5, 4, MEMBERS))
        self._weights = np.zeros(MEMBERS)
        self._habit = FIRST_HABIT / FIRST_HABIT.sum()  # the lasting members' long-run weights
        self._born_s = [time_s] * STEP_SLOTS
        self._points = 0
        self._noise_level_kg2 = 0.0
        self._move = np.eye(5)

        self._wander = np.zeros((2, MEMBERS))  # of the flow and of its rate, for unit noise
        self._wander[0, : len(STEADY_BANDS)] = STEADY_BANDS**4
        self._wander[1, len(STEADY_BANDS) : MOVING] = CURVING_BANDS**6
        self._drive = np.zeros((2, MEMBERS))  # the same in kilograms and seconds
        self._louder = np.zeros(MEMBERS)
        self._louder[MOVING:LASTING] = LOUDER
        has = np.ones((5, MEMBERS))
        has[RATE] = self._wander[1] > 0
        self._has_state = has[:, None] * has[:4]

    def restart(
        self, middle: Point, points: float, flow_kg_s: float, flow_variance: float, time_s: float
    ) -> None:
        """Start on a line whose middle is the mean of so many points. The habit is kept."""
        self.time_s, noise = time_s, self.noise
        lever = np.array([middle.time_s - time_s, 1.0])
        start = np.zeros((5, 4))
        start[MEAN, :2] = middle.kg + flow_kg_s * lever[0], flow_kg_s
        start[:2, :2] = max(flow_variance, 1e-8 * noise.rounding_kg2) * np.outer(lever, lever)
        start[MASS, MASS] += max(noise.variance_kg2, noise.rounding_kg2) / points
        start[NOISE, NOISE] = noise.variance_kg2
        self._members[:] = start[:, :, None]
        self._weights[:] = 0.0
        self._weights[:MOVING] = self._habit
        self._scale_wander()
        self._summarise()

    def mass_variance(self, dt_s: float) -> float:
        """Of the mass that the present flow leads to after `dt_s`."""
        return (self._mass_sd_kg + self.flow_sd_kg_s * dt_s) ** 2

    def update(self, point: Point) -> None:
        old_noise_kg, dt = self._mixture[19], point.time_s - self.time_s
        self._predict(dt)
        self.time_s = point.time_s
        members, noise = self._members, self.noise

        shared = members[:, MASS] + members[:, NOISE]  # each state's covariance with the reading
        misses = shared[MEAN]
        misses -= point.kg
        spreads = shared[MASS] + shared[NOISE]
        spreads += max(noise.rounding_kg2 - noise.fresh.kg2, 0.01 * noise.rounding_kg2)
        spreads += self._louder * max(noise.fresh.kg2, noise.rounding_kg2)
        members -= shared[:, None] * (shared[:4] / spreads)

        surprises = misses * misses / spreads
        miss_kg = float(misses.dot(self._weights))
        weights = self._weights * np.exp(-0.5 * np.minimum(surprises, 400.0)) / np.sqrt(spreads)
        self._weights = weights = weights / weights.sum()

        noise.learn(
            float(surprises.dot(weights)) + LOUD_TEACH * float(weights[MOVING:LASTING].sum()),
            -miss_kg * old_noise_kg,
        )
        self._summarise()

    def renew(self, usual_kg_s: float, running: bool) -> None:
        """Call after each update: retire the oldest steps and suppose new ones."""
        slot = self._points % STEP_SLOTS
        since_s = self.time_s - self._born_s[slot - 1]
        self._born_s[slot] = self.time_s
        self._points += 1
        step, toggle, jump = range(LASTING + slot, MEMBERS, STEP_SLOTS)
        mixture = self._collapse()
        self._feed_lasting(
            mixture, self._weights[step] + self._weights[toggle] + self._weights[jump]
        )
        if self._points % HABIT_EVERY == 0:
            self._learn_habit(running)

        members, weights = self._members, self._weights
        members[:, :, step::STEP_SLOTS] = mixture[:, :, None]
        members[:, :, MOVING:LASTING] = mixture[:, :, None]
        members[MASS, MASS, jump] += JUMP_SDS**2 * max(
            self.noise.fresh.kg2, self.noise.rounding_kg2
        )
        weights[jump] = min(since_s / JUMP_EVERY_S, 0.1)
        weights[MOVING:LASTING] = 0.95 * weights[MOVING:LASTING] + since_s / LOUD_EVERY_S / 3
        members[FLOW, FLOW, step] += (STEP_SHARES[slot % 3] * usual_kg_s) ** 2
        members[FLOW, :, toggle] = members[:4, FLOW, toggle] = 0.0
        if running:
            members[MEAN, FLOW, toggle] = 0.0
            members[FLOW, FLOW, toggle] = (0.001 * usual_kg_s) ** 2
        else:
            members[MEAN, FLOW, toggle] = usual_kg_s
            members[FLOW, FLOW, toggle] = (RESUME_SHARE * usual_kg_s) ** 2
        members *= self._has_state
        weights[step] = min(since_s / STEP_EVERY_S, 0.1)
        weights[toggle] = min(since_s / TOGGLE_EVERY_S, 0.1)

    def step_onset_s(self) -> float | None:
        """When the flow most likely jumped, if it likely did in the last minute."""
        by_slot = self._weights[LASTING:-STEP_SLOTS].reshape(2, -1).sum(axis=0)
        return self._born_s[int(by_slot.argmax())] if by_slot.sum() > 0.5 else None

    @property
    def band_rad_s(self) -> float:
        """Slower swings than this are taken for changes of the flow."""
        return math.sqrt(max(self._mixture[5], 0.0) / self._mixture[0])

    def _noise_kept(self, dt: float) -> float:
        kept: float = self.noise.memory ** max(dt / self.pace_s, 1.0)
        return kept

    def _predict(self, dt: float) -> None:
        move, kept = self._move, self._noise_kept(dt)
        lasted_s = -RATE_LASTS_S * math.expm1(-dt / RATE_LASTS_S)
        move[MASS, FLOW], move[MASS, RATE] = -dt, RATE_LASTS_S * (lasted_s - dt)
        move[FLOW, RATE], move[RATE, RATE] = lasted_s, 1 - lasted_s / RATE_LASTS_S
        move[NOISE, NOISE] = kept
        self._members.reshape(20, -1)[5:11:5] += self._drive * dt  # the two diagonal entries
        moved = move.dot(self._members.reshape(5, -1)).reshape(5, 4, -1)
        self._members = move[:4, :4] @ moved
        self._members[NOISE, NOISE] += self.noise.variance_kg2 * (1 - kept * kept)

    def _summarise(self) -> None:
        self._mixture = mix = self._members.reshape(20, -1).dot(self._weights).tolist()
        self.mass_kg, self.flow_kg_s, self.rate_kg_s2 = mix[16:19]
        self._mass_sd_kg = math.sqrt(abs(mix[0]))
        apart = self._members[MEAN, FLOW] - self.flow_kg_s
        # The mean of the members' errors, not of their squares, which unlikely steps would swell.
        errors = np.sqrt(np.abs(self._members[FLOW, FLOW]) + apart * apart)
        self.flow_sd_kg_s = float(errors.dot(self._weights))
        pulls = self._weights / (errors + self.flow_sd_kg_s * ROB)
        self.likely_kg_s = float(pulls.dot(self._members[MEAN, FLOW]) / pulls.sum())

    def _collapse(self) -> Floats:
        """The one member that has the mixture's mean and covariance."""
        mixture: Floats = self._members.reshape(20, -1).dot(self._weights).reshape(5, 4)
        apart = self._members[MEAN] - mixture[MEAN, :, None]
        mixture[:4] += (apart * self._weights).dot(apart.T)
        return mixture

    def _feed_lasting(self, mixture: Floats, retired_weight: float) -> None:
        """Give the lasting members some weight by their habit, and the mixture's state with it."""
        gift = self._habit * (
            retired_weight + 0.05 * self._weights[MOVING:LASTING].sum() + 1 / SWITCH_POINTS
        )
        self._weights[:MOVING] += gift
        share = gift / self._weights[:MOVING]
        lasting = self._members[:, :, :MOVING]
        towards = mixture[:, :, None] - lasting
        apart = towards[MEAN]
        towards[:4] += apart[:, None] * (apart * (1 - share))
        lasting += towards * share

    def _learn_habit(self, running: bool) -> None:
        if running:
            gain = HABIT_EVERY / min(HABIT_POINTS, self._points + 30)
            lasting = self._weights[:MOVING] + HABIT_FLOOR / MOVING
            self._habit += gain * (lasting - self._habit * lasting.sum())
        self._scale_wander()

    def _scale_wander(self) -> None:
        noise = self.noise
        level = max(noise.fresh.kg2 / (1 - noise.memory) ** 2, noise.rounding_kg2)
        gain = HABIT_EVERY / NOISE_LEVEL_POINTS
        known = min(max(self._noise_level_kg2, level / 10), level * 10) if self._points else level
        self._noise_level_kg2 = level = known * (level / known) ** gain
        steady = self._habit[: len(STEADY_BANDS)]
        self._wander[0, MOVING:] = math.exp(4 * steady.dot(np.log(STEADY_BANDS)) / steady.sum())
        self._drive = self._wander * [[level / self.pace_s**3], [level / self.pace_s**5]]
