"""A bank of Kalman filters, each with its own idea of what goes on, weighed by Bayes' rule.

- *Steady* members let the flow wander, from hardly at all to very fast.
- *Curving* members give the flow a rate of change too.
- *Loud* members suppose that the noise has just grown, as when a screw changes its speed.
- *Passing* members each suppose that something happened at one moment of the last minute: the
  flow stepped, the feeder stopped or restarted, or the mass jumped a little.

Members that fall behind are fed from the mixture, as in an interacting multiple-model filter.
The bank is one array, so that all members cost little more than one. Along its last axis are the
members; `[:4]` is the covariance and `[4]` the mean of mass, flow, the flow's rate, and noise.
"""

import math

import numpy as np

from detectors.massflow.auto.line import Point
from detectors.massflow.auto.noise import Noise
from detectors.results import Floats

MASS, FLOW, RATE, NOISE, MEAN = range(5)

# Bandwidths in radians an update. Tying them to the noise makes the bank the same for any hopper.
STEADY_BANDS = np.geomspace(0.005, 1.2, 16)
CURVING_BANDS = np.geomspace(0.05, 1.0, 8)
LOUDNESS = np.array([4.0, 16.0, 64.0])  # added variance, in units of the usual one
LOUD_STEP = 2.0  # every other step is loud too, since the feed screw changes speed with the load
BIRTH_S = 5.0
SLOTS = 12  # moments at which passing members were born

STEADY = slice(0, len(STEADY_BANDS))
CURVING = slice(STEADY.stop, STEADY.stop + len(CURVING_BANDS))
LASTING = slice(0, CURVING.stop)
LOUD = slice(LASTING.stop, LASTING.stop + len(LOUDNESS))
MEMBERS = LOUD.stop + 3 * SLOTS
ONES = np.ones(MEMBERS)  # a dot product is quicker than a sum

# How rare each thing is taken to be. Evidence soon outweighs these, so they need not be exact.
JUMP_EVERY_S, LOUD_EVERY_S = 2e5, 5e4
# For steps and toggles it is learned: the count of those seen, and one more, over the time.
FIRST_EVERY_S, COUNTED_S = 3e3, 3e4
STEP_SHARES = (0.4,) * 5 + (3.0,)  # the sizes supposed by turns, beside the usual flow
STOPPED_SHARE, RESUMED_SHARE = 0.001, 0.05  # how near a toggle comes to none, or the usual flow
JUMP_SDS = 8.0
LOUD_FADE = 0.1
LOUD_SURPRISE = 3.0  # by which lasting loudness becomes the usual noise

# The habit is the lasting members' long-run weights. Most feeders are steady, so it starts there.
FIRST_HABIT = 1 / (1 + np.concatenate([STEADY_BANDS, 2 * CURVING_BANDS]) / 0.1) ** 2
HABIT_BIRTHS, FIRST_HABIT_BIRTHS, HABIT_FLOOR = 350.0, 15.0, 0.001
SWITCH_BIRTHS = 500.0  # how long one kind of wander is taken to last
NOISE_LEVEL_BIRTHS = 35.0
UPKEEP_EVERY = 4  # slow things are done only at each such birth, to save time
RATE_LASTS_S = 100.0
# Misses are weighed by Student's t. A normal law would give 0 to all members when all miss badly.
TAILS, MOST_SURPRISE = 40.0, 1e12
DUST = 1e-12


class Bank:
    """Holds what the mixture says, as of `time_s`, in plain attributes."""

    def __init__(self, noise: Noise, pace_s: float) -> None:
        """Call `restart` next. `pace_s` is the usual time between updates."""
        self.noise, self.pace_s = noise, pace_s
        self.time_s = self.mass_kg = self.mass_sd_kg = 0.0
        self.flow_kg_s = self.flow_sd_kg_s = self.rate_kg_s2 = 0.0
        self._noise_kg = self._noise_level_kg2 = 0.0
        self._members = np.zeros((5, 4, MEMBERS))
        self._weights = np.zeros(MEMBERS)
        self._habit = FIRST_HABIT / FIRST_HABIT.sum()
        self._born_s = [-math.inf] * SLOTS
        self._births = 0
        self._steps = self._toggles = self._counted_s = 0.0
        self._move = np.eye(5)

        self._wander = np.zeros((2, MEMBERS))  # of the flow and of its rate, for unit noise
        self._wander[0, STEADY], self._wander[1, CURVING] = STEADY_BANDS**4, CURVING_BANDS**6
        self._drive = np.zeros((2, MEMBERS))  # the same in kilograms and seconds
        self._loudness = np.zeros(MEMBERS)
        self._loudness[LOUD] = LOUDNESS
        self._loudness[LOUD.stop : LOUD.stop + SLOTS : 2] = LOUD_STEP
        has = np.ones((5, MEMBERS))
        has[RATE] = self._wander[1] > 0
        self._has_state = has[:, None] * has[:4]

    def restart(
        self, at: Point, worth: float, flow_kg_s: float, flow_variance: float, time_s: float
    ) -> None:
        """Start at `time_s` on a line through `at`, a point that is worth so many updates."""
        self.time_s, noise = time_s, self.noise
        lever = np.array([at.time_s - time_s, 1.0])
        start = np.zeros((5, 4))
        start[MEAN, :2] = at.kg + flow_kg_s * lever[0], flow_kg_s
        start[:2, :2] = max(flow_variance, DUST * noise.floored_kg2) * np.outer(lever, lever)
        start[MASS, MASS] += noise.floored_kg2 / worth
        start[NOISE, NOISE] = noise.variance_kg2
        self._members[:] = start[:, :, None]
        self._weights[:] = 0.0
        self._weights[LASTING] = self._habit
        self._born_s = [min(born_s, time_s - BIRTH_S) for born_s in self._born_s]
        self._scale_wander()
        self._summarise()

    def update(self, point: Point) -> None:
        self._predict(point.time_s - self.time_s)
        self.time_s = point.time_s
        members, noise = self._members, self.noise
        floored_kg2 = noise.floored_kg2

        shared = members[:, MASS] + members[:, NOISE]  # each state's covariance with the point
        misses = shared[MEAN]
        misses -= point.kg
        spreads = np.abs(shared[MASS] + shared[NOISE])
        spreads += self._loudness * floored_kg2 + (1.01 * floored_kg2 - noise.fresh.kg2)
        members -= shared[:, None] * (shared[:4] / spreads)

        surprises = np.minimum(misses * misses / spreads, MOST_SURPRISE)
        weights = (
            self._weights * np.exp(-(TAILS + 1) / 2 * np.log(TAILS + surprises)) / np.sqrt(spreads)
        )
        self._weights = weights = weights / weights.dot(ONES)
        miss_kg = -float(misses.dot(weights))
        loud = sum(weights[LOUD].tolist())
        noise.learn(float(surprises.dot(weights)) + LOUD_SURPRISE * loud, miss_kg, self._noise_kg)
        self._summarise()

    def renew(self, usual_kg_s: float, running: bool) -> None:
        """Call after each update: retires the oldest passing members, and supposes new ones."""
        slot = self._births % SLOTS
        since_s = min(self.time_s - self._born_s[slot - 1], 20 * self.pace_s)
        if since_s < BIRTH_S:
            return
        self._born_s[slot] = self.time_s
        self._births += 1
        step, toggle, jump = range(LOUD.stop + slot, MEMBERS, SLOTS)
        members, weights, mixture = self._members, self._weights, self._collapse()

        old_step, old_toggle, old_jump = weights[step::SLOTS].tolist()
        retired, kept = old_step + old_toggle + old_jump, math.exp(-since_s / COUNTED_S)
        self._steps, self._toggles = (
            kept * self._steps + old_step,
            kept * self._toggles + old_toggle,
        )
        self._counted_s = kept * self._counted_s + since_s
        if self._births % UPKEEP_EVERY == 0:
            self._upkeep(mixture, retired, running)
        elif retired > 0.01:
            self._feed_lasting(mixture, retired)

        mixture *= self._has_state[:, :, 0]
        members[:, :, step::SLOTS] = members[:, :, LOUD] = mixture[:, :, None]
        members[FLOW, FLOW, step] += (STEP_SHARES[slot % len(STEP_SHARES)] * usual_kg_s) ** 2
        members[MASS, MASS, jump] += JUMP_SDS**2 * self.noise.floored_kg2
        members[FLOW, :, toggle] = members[:4, FLOW, toggle] = 0.0
        members[MEAN, FLOW, toggle] = 0.0 if running else usual_kg_s
        nearness = STOPPED_SHARE if running else RESUMED_SHARE
        members[FLOW, FLOW, toggle] = (nearness * usual_kg_s) ** 2
        chance = since_s / (FIRST_EVERY_S + self._counted_s)
        weights[step], weights[toggle] = chance * (1 + self._steps), chance * (1 + self._toggles)
        weights[jump] = since_s / JUMP_EVERY_S
        weights[LOUD] += since_s / LOUD_EVERY_S

    def step_onset_s(self) -> float:
        """When the flow most likely stepped, supposing that it did in the last minute."""
        by_slot = self._weights[LOUD.stop : -SLOTS].reshape(2, -1).sum(axis=0)
        return max(
            self._born_s[int(by_slot.argmax())], self.time_s - SLOTS * (BIRTH_S + self.pace_s)
        )

    @property
    def band_rad_s(self) -> float:
        """Slower swings than this are taken for changes of the flow."""
        return self.flow_sd_kg_s / self.mass_sd_kg

    def _predict(self, dt_s: float) -> None:
        move, kept = self._move, self.noise.memory ** max(dt_s / self.pace_s, 1.0)
        lasted_s = -RATE_LASTS_S * math.expm1(-dt_s / RATE_LASTS_S)
        move[MASS, FLOW], move[MASS, RATE] = -dt_s, RATE_LASTS_S * (lasted_s - dt_s)
        move[FLOW, RATE], move[RATE, RATE] = lasted_s, 1 - lasted_s / RATE_LASTS_S
        move[NOISE, NOISE] = kept
        self._members.reshape(20, -1)[5:11:5] += self._drive * dt_s  # the flow's and the rate's
        moved = move.dot(self._members.reshape(5, -1)).reshape(5, 4, -1)
        self._members = move[:4, :4] @ moved
        self._members[NOISE, NOISE] += self.noise.variance_kg2 * (1 - kept * kept)

    def _summarise(self) -> None:
        """An unlikely step far from the rest would swell a plain mean and variance of the flow.

        So the error is the members' mean error, and the flow leans towards their median.
        """
        members, weights = self._members, self._weights
        self.mass_kg, mean, self.rate_kg_s2, self._noise_kg = members[MEAN].dot(weights).tolist()
        dust = DUST * self.noise.rounding_kg2  # rounding errors may take a variance to 0 or below
        self.mass_sd_kg = math.sqrt(abs(members[MASS, MASS].dot(weights)) + dust)
        flows = members[MEAN, FLOW]
        apart = flows - mean
        errors = np.sqrt(np.abs(members[FLOW, FLOW] + apart * apart))
        self.flow_sd_kg_s = float(errors.dot(weights)) + math.sqrt(dust)
        pulls = weights / (errors + 0.3 * self.flow_sd_kg_s)
        self.flow_kg_s = float(pulls.dot(flows) / pulls.dot(ONES))

    def _collapse(self) -> Floats:
        """The one member that has the mixture's mean and covariance."""
        mixture: Floats = self._members.reshape(20, -1).dot(self._weights).reshape(5, 4)
        apart = self._members[MEAN] - mixture[MEAN, :, None]
        mixture[:4] += (apart * self._weights).dot(apart.T)
        return mixture

    def _feed_lasting(self, mixture: Floats, weight: float) -> None:
        """Share a weight among the lasting members by habit, and the mixture's state with it."""
        gift = self._habit * weight
        self._weights[LASTING] += gift
        share = gift / self._weights[LASTING]
        lasting = self._members[:, :, LASTING]
        towards = mixture[:, :, None] - lasting
        apart = towards[MEAN]
        towards[:4] += apart[:, None] * (apart * (1 - share))
        lasting += towards * share
        lasting *= self._has_state[:, :, LASTING]

    def _upkeep(self, mixture: Floats, retired: float, running: bool) -> None:
        faded = self._weights[LOUD] * (UPKEEP_EVERY * LOUD_FADE)
        self._weights[LOUD] -= faded
        self._feed_lasting(mixture, retired + faded.sum() + UPKEEP_EVERY / SWITCH_BIRTHS)
        if running:
            gain = UPKEEP_EVERY / min(HABIT_BIRTHS, self._births + FIRST_HABIT_BIRTHS)
            lasting = self._weights[LASTING] + HABIT_FLOOR
            self._habit += gain * (lasting - self._habit * lasting.sum())
        self._scale_wander()

    def _scale_wander(self) -> None:
        """The members' wander follows the noise only slowly, for the feeder has not changed."""
        noise = self.noise
        level = max(noise.fresh.kg2 / (1 - noise.memory) ** 2, noise.rounding_kg2)
        known = min(max(self._noise_level_kg2 or level, level / 10), level * 10)
        level = known * (level / known) ** (UPKEEP_EVERY / NOISE_LEVEL_BIRTHS)
        self._noise_level_kg2, steady = level, self._habit[STEADY]
        usual_band = math.exp(steady.dot(np.log(STEADY_BANDS)) / steady.sum())
        self._wander[0, LOUD.start :] = usual_band**4
        self._drive = self._wander * [[level / self.pace_s**3], [level / self.pace_s**5]]
