"""Predicts the screws' shake, so that it can be taken off the readings.

Each tone is a turning phasor that the prediction error nudges (an adaptive notch filter). New
tones come from the spectrum of what is left, and tones that fade are dropped.
"""

import cmath
import math

from detectors.massflow.auto.history import COURSE, LEFT, TIME, History
from detectors.massflow.auto.spectrum import slow_tone, strongest_tone, wave

MOST_TONES = 10
REVIEW_S, REVIEW_READINGS = 18.0, 4
# Windows for the search, in seconds and fewest readings.
QUICK = (60.0, 24)  # when the error has grown
KEEN = (250.0, 160)  # for weak tones
LONG = (600.0, 120)  # for tones so slow that the flow estimate follows them
GROWN = 1.4
KEEN_EVERY, EAGER_REVIEWS = 4, 20
FOLLOWING_RAD_S = 0.04

AGILITY_PER_S = 0.02  # how fast a tone of 1 rad/s, as large as the noise, is followed
SLOWEST_RAD_S = 0.5  # a slower tone may be the alias of one that wanders as much as this one
MOST_GAIN = 0.15
SPEED_GAIN = 0.3  # beside the phase's, for a well-damped loop
STRENGTH_S = 60.0
FADED_SDS = 1.4
TWINS_RAD_S = 0.004
COHERENT_S = 150.0  # a screw's phase is lost over a gap this long


class Tone:
    __slots__ = ("born_s", "gain", "hz", "phasor", "rad_s", "reviewed", "strength_kg", "turn")

    def __init__(self, rad_s: float, phasor: complex, time_s: float) -> None:
        self.rad_s, self.hz, self.born_s = rad_s, rad_s / math.tau, time_s
        self.phasor = self.reviewed = phasor
        self.strength_kg = abs(phasor)  # the amplitude, smoothed
        self.gain = self.turn = 0j

    def clarity(self, noise_kg: float) -> float:
        """The strength, over what noise alone would give it."""
        return self.strength_kg / (noise_kg * math.sqrt(abs(self.gain)))


class Shake:
    def __init__(self) -> None:
        self.tones: list[Tone] = []
        self.variance_kg2 = 0.0
        self.history = History()
        self.review_due = False
        self._kg = self._turn_s = 0.0
        self._time_s = self._reviewed_s = -math.inf
        self._readings = self._reviews = 0

    def advance(self, time_s: float) -> float:
        """The shake expected in the reading at this time."""
        dt_s, self._time_s = time_s - self._time_s, time_s
        if dt_s != self._turn_s:
            self._turn_s, fade = dt_s, dt_s / COHERENT_S
            for tone in self.tones:
                tone.turn = cmath.exp(complex(-fade * fade, tone.rad_s * dt_s))
        total = 0j
        for tone in self.tones:
            tone.phasor = phasor = tone.phasor * tone.turn
            total += phasor
        self._kg = total.real
        return self._kg

    def learn(self, error_kg: float, course_kg: float) -> None:
        """Take what was left unexplained in the latest reading, and the mass without its jumps."""
        for tone in self.tones:
            tone.phasor += tone.gain * error_kg
        course_kg += error_kg
        self.history.add(self._time_s, course_kg + self._kg, error_kg, course_kg)
        self._readings += 1
        if self._time_s - self._reviewed_s >= REVIEW_S and self._readings >= REVIEW_READINGS:
            self.review_due = True

    def review(self, noise_kg: float, interval_s: float, band_rad_s: float) -> bool:
        """Retune, drop and add tones. Returns whether the noise (of one reading) will now drop."""
        elapsed_s, self._reviewed_s = self._time_s - self._reviewed_s, self._time_s
        self.review_due, self._readings, self._turn_s = False, 0, math.nan
        self._reviews += 1
        for tone in self.tones:
            self._retune(tone, elapsed_s, interval_s)
        self._drop(noise_kg)
        new = self._search(interval_s, band_rad_s)
        for tone in self.tones:
            size = tone.strength_kg / (noise_kg * math.sqrt(interval_s))
            per_s = AGILITY_PER_S * math.sqrt(size * max(tone.rad_s, SLOWEST_RAD_S))
            gain = min(2 * min(per_s, tone.rad_s / 6) * interval_s, MOST_GAIN, 1 / len(self.tones))
            # The mass filter follows slow tones a little, which turns their phase in the error.
            lead = math.atan2(math.sqrt(2) * tone.rad_s * band_rad_s, tone.rad_s**2 - band_rad_s**2)
            tone.gain, tone.reviewed = cmath.rect(gain, -lead), tone.phasor
        self.variance_kg2 = sum(tone.strength_kg**2 for tone in self.tones) / 2
        return new is not None and new.strength_kg > noise_kg / 2

    def _retune(self, tone: Tone, elapsed_s: float, interval_s: float) -> None:
        coasted = tone.reviewed * cmath.rect(1.0, tone.rad_s * elapsed_s)
        slip = cmath.phase(tone.phasor * coasted.conjugate())
        tone.rad_s += SPEED_GAIN * slip * min(abs(tone.gain) / (2 * interval_s), 1 / elapsed_s)
        tone.hz = tone.rad_s / math.tau
        tone.strength_kg += min(elapsed_s / STRENGTH_S, 0.5) * (abs(tone.phasor) - tone.strength_kg)

    def _drop(self, noise_kg: float) -> None:
        kept: list[Tone] = []
        for tone in sorted(self.tones, key=lambda tone: tone.rad_s):
            if kept and tone.rad_s - kept[-1].rad_s < TWINS_RAD_S:
                kept[-1].phasor += tone.phasor
                kept[-1].strength_kg = abs(kept[-1].phasor)
            elif tone.rad_s > TWINS_RAD_S and tone.clarity(noise_kg) > FADED_SDS:
                kept.append(tone)
        self.tones = sorted(kept, key=lambda tone: -tone.strength_kg)

    def _search(self, interval_s: float, band_rad_s: float) -> Tone | None:
        quick, keen, long = (
            self.history.since(self._time_s - max(seconds, fewest * interval_s))
            for seconds, fewest in (QUICK, KEEN, LONG)
        )
        lately, before = quick[:, LEFT], keen[: len(keen) - len(quick), LEFT]
        turn = self._reviews % KEEN_EVERY
        if turn == 1 and band_rad_s > FOLLOWING_RAD_S and len(long) > len(quick):
            rows, found = long, slow_tone(long[:, TIME], long[:, COURSE])
        elif turn and lately.dot(lately) * len(before) > GROWN * before.dot(before) * len(lately):
            rows, found = quick, strongest_tone(quick[:, TIME], lately)
        elif not turn or self._reviews < EAGER_REVIEWS:
            rows, found = keen, strongest_tone(keen[:, TIME], keen[:, LEFT])
        else:
            return None
        if found is None:
            return None

        rad_s, phasor = found
        # Take it out of the history, or the next search would find it again.
        rows[:, COURSE if rows is long else LEFT] -= wave(rows[:, TIME], rad_s, phasor)
        first_s, last_s = rows[[0, -1], TIME].tolist()
        width_rad_s = math.tau / (last_s - first_s)
        near = [tone for tone in self.tones if abs(tone.rad_s - rad_s) < width_rad_s]
        if any(abs(tone.phasor) > abs(phasor) for tone in near):
            return None
        # A weaker tone so near was caught at the wrong speed, and would keep the right one out.
        self.tones = [tone for tone in self.tones if tone not in near]
        new = Tone(rad_s, phasor * cmath.rect(1.0, rad_s * (self._time_s - last_s)), self._time_s)
        self.tones[MOST_TONES - 1 :] = [new]
        return new
