"""Predicts the screws' shake, so that it can be taken off the readings.

Each tone is a turning phasor that the residual corrects, which is an adaptive notch filter (12).
The residual is taken from a slow alpha-beta filter and not from the bank, so that the two cannot
mislead each other. New tones come from the residual's spectrum, and tones that fade are dropped.
"""

import cmath
import math

import numpy as np

from detectors.massflow.auto import assumptions as rig
from detectors.massflow.auto.line import Point
from detectors.massflow.auto.spectrum import strongest_tone, wave
from detectors.results import Floats

TIME, TRAVEL, READING, RESIDUAL = range(4)  # the columns of the history
HISTORY_ROWS = 2000
MOST_TONES = 10
REVIEW_S, REVIEW_POINTS = 18.0, 4
# Windows for the search, in seconds and fewest points.
SHORT_WINDOW = (60.0, 24)  # when the residual has grown
LONG_WINDOW = (250.0, 160)  # for weak tones
VARIED_S = 2.0  # a travel this far from an even one tells the two clocks apart
GROWN = 1.4
LONG_EVERY, FIRST_REVIEWS = 4, 20

BASELINE_RAD_S = 0.05
TRACKING_PER_S = 0.02  # how fast a tone of 1 rad/s, as large as the noise, is followed
SLOW_RAD_S = 0.8  # a slower swing may be the flow's own, ...
SLOW_FLOW_SHARE = 0.6  # ... unless it would take the flow down by this share
MOST_GAIN = 0.15
FREQUENCY_GAIN = 0.3  # beside the phase's, for a well-damped loop
AMPLITUDE_S = 60.0
STEADY_SHARE = 0.03  # a motor keeps its speed this well
FADED_SDS = 1.4
RESOLVED_RAD_S = 0.004
MOST_TURNS = 0.7  # between readings: at a whole turn a tone stands, and takes up the mass's fall
COHERENT_S = 150.0  # a screw's phase is lost over a gap this long


class Tone:
    """Its `clock` is the time, or for the feed screw's own tone that screw's travel."""

    def __init__(self, clock: int, rad_s: float, phasor: complex, time_s: float) -> None:
        self.clock, self.rad_s, self.found_s = clock, rad_s, time_s
        self.hz = self.steady_hz = rad_s / math.tau  # at the present speed; and since `steady_s`
        self.steady_s = time_s
        self.phasor = self.reviewed = phasor
        self.amplitude_kg = abs(phasor)
        self.gain = self.turn = 0j

    def significance(self, noise_kg: float) -> float:
        """The amplitude, over what noise alone would give it."""
        return self.amplitude_kg / (noise_kg * math.sqrt(abs(self.gain)))


class Tones:
    LEARNED = ("learned", "variance_kg2", "_reviews")

    def __init__(self) -> None:
        self.tones: list[Tone] = []
        self.variance_kg2 = self.noise_kg = 0.0  # of the shake, and of the residual
        self.review_due = False
        self._history, self._rows = np.zeros((HISTORY_ROWS, 4)), 0
        self._waiting: list[float] = []  # a list takes a row faster than an array
        self._shake_kg = self._baseline_kg = self._slope_kg_s = 0.0
        self._travel_s = self._reviewed_travel_s = self._learned_travel_s = 0.0
        self._steps_s: tuple[float, ...] = ()
        self._time_s = self._learned_s = self._reviewed_s = -math.inf
        self._rad_s = BASELINE_RAD_S
        self._reviews = 0

    @property
    def learned(self) -> list[list[float]]:
        return [
            [tone.clock, tone.rad_s, *cmath.polar(tone.phasor), *cmath.polar(tone.gain)]
            for tone in self.tones
        ]

    @learned.setter
    def learned(self, rows: list[list[float]]) -> None:
        self._reviewed_s, self._steps_s = self._time_s, ()
        for clock, rad_s, size_kg, phase, gain, lead in rows:
            self.tones.append(Tone(int(clock), rad_s, cmath.rect(size_kg, phase), self._time_s))
            self.tones[-1].gain = cmath.rect(gain, lead)

    def drop_louder(self, kg: float) -> None:
        """The readings do not shake this much, so a louder tone is a false one."""
        self.tones = [tone for tone in self.tones if abs(tone.phasor) <= kg]
        self.variance_kg2 = sum(tone.amplitude_kg**2 for tone in self.tones) / 2

    def lost_kg(self, unheard_s: float) -> float:
        """How much of the shake can no longer be predicted, after so long without learning."""
        return min(3 * unheard_s / COHERENT_S, 2.0) * math.sqrt(self.variance_kg2)

    def predict(self, time_s: float, travel_s: float) -> float:
        """The shake expected in the reading at this time."""
        dt_s, self._time_s = time_s - self._time_s, time_s
        steps_s, self._travel_s = (dt_s, travel_s - self._travel_s), travel_s
        if steps_s != self._steps_s:
            self._steps_s, fade = steps_s, dt_s / COHERENT_S
            for tone in self.tones:
                tone.turn = cmath.exp(complex(-fade * fade, tone.rad_s * steps_s[tone.clock]))
        total = 0j
        for tone in self.tones:
            tone.phasor = phasor = tone.phasor * tone.turn
            total += phasor
        self._shake_kg = total.real
        return self._shake_kg

    def rebase(self, time_s: float, mass_kg: float, flow_kg_s: float) -> None:
        """The mass has jumped. The flow is that which `learn` is not told of."""
        self._learned_travel_s = self._travel_s
        self._learned_s, self._baseline_kg, self._slope_kg_s = time_s, mass_kg, -flow_kg_s
        self.review_due = False

    def learn(self, kg: float, factor_kg_s: float) -> None:
        """Take the latest reading less its predicted shake, and the factor if a speed is in use.

        Without that, a screw that is switched on and off would pass for a tone.
        """
        self._baseline_kg -= factor_kg_s * (self._travel_s - self._learned_travel_s)
        self._learned_travel_s = self._travel_s
        time_s, rad_s = self._time_s, self._rad_s
        dt_s, self._learned_s = time_s - self._learned_s, time_s
        residual_kg = kg - self._baseline_kg - self._slope_kg_s * dt_s
        angle = min(rad_s * dt_s, 0.5)
        self._baseline_kg = kg - (1 - 2 * angle) * residual_kg
        self._slope_kg_s += angle * rad_s * residual_kg
        for tone in self.tones:
            tone.phasor += tone.gain * residual_kg
        self._waiting += time_s, self._travel_s, kg + self._shake_kg, residual_kg
        due = time_s - self._reviewed_s >= (
            REVIEW_S if self._reviews > FIRST_REVIEWS else REVIEW_S / 3
        )
        self.review_due = due and len(self._waiting) >= 4 * REVIEW_POINTS

    def since(self, time_s: float) -> Floats:
        """A view of the history from this time on."""
        if self._waiting:
            new = np.array(self._waiting).reshape(-1, 4)[-HISTORY_ROWS // 4 :]
            self._waiting.clear()
            if self._rows + len(new) > HISTORY_ROWS:
                self._rows -= HISTORY_ROWS // 4
                self._history[: self._rows] = self._history[HISTORY_ROWS // 4 :][: self._rows]
            self._history[self._rows : self._rows + len(new)] = new
            self._rows += len(new)
        rows = self._history[: self._rows]
        return rows[rows[:, TIME].searchsorted(time_s) :]

    def cancelled(self, since_s: float) -> list[Point]:
        """The history from this time on, less the tones that are known now."""
        rows = self.since(since_s)
        kgs = rows[:, READING] - sum(wave(rows[:, t.clock], t.rad_s, t.phasor) for t in self.tones)
        return [Point(*row) for row in np.c_[rows[:, TIME], kgs, rows[:, TRAVEL]].tolist()]

    def review(
        self, interval_s: float, least_kg: float, flow_kg_s: float, speed: float
    ) -> Tone | None:
        """Retune, drop and add tones. Returns the new one, if any."""
        elapsed_s = self._time_s - self._reviewed_s, self._travel_s - self._reviewed_travel_s
        self._reviewed_s, self._reviewed_travel_s = self._time_s, self._travel_s
        self.review_due, self._steps_s = False, ()
        self._reviews += 1
        self._rad_s = min(BASELINE_RAD_S, 0.15 / interval_s)
        short, long = (
            self.since(self._time_s - max(seconds, fewest * interval_s))
            for seconds, fewest in (SHORT_WINDOW, LONG_WINDOW)
        )
        lately_kg2, usual_kg2 = (r[:, RESIDUAL].dot(r[:, RESIDUAL]) / len(r) for r in (short, long))
        self.noise_kg = max(math.sqrt(min(lately_kg2, usual_kg2)), least_kg)
        for tone in self.tones:
            self._retune(tone, elapsed_s, interval_s, speed)
        self._drop(interval_s)
        new = None
        if self._reviews % LONG_EVERY == 0 or self._reviews < FIRST_REVIEWS:
            new = self._search(long, flow_kg_s, speed, interval_s)
        if new is None and lately_kg2 > GROWN * usual_kg2:
            new = self._search(short, flow_kg_s, speed, interval_s)
        for tone in self.tones:
            size = tone.amplitude_kg / (self.noise_kg * math.sqrt(interval_s))
            rad_s = max(math.tau * tone.hz, self._rad_s)
            per_s = TRACKING_PER_S * math.sqrt(size * max(rad_s, 0.5))
            gain = min(2 * min(per_s, rad_s / 6) * interval_s, MOST_GAIN, 1 / len(self.tones))
            passed = self._passed(rad_s)
            tone.gain, tone.reviewed = gain * abs(passed) / passed, tone.phasor
        self.variance_kg2 = sum(tone.amplitude_kg**2 for tone in self.tones) / 2
        return new

    def _passed(self, rad_s: float) -> complex:
        """What the baseline leaves of a tone in the residual."""
        return (1j * rad_s / (1j * rad_s + self._rad_s)) ** 2

    def _retune(
        self, tone: Tone, by_clock_s: tuple[float, float], interval_s: float, speed: float
    ) -> None:
        elapsed_s, speed = by_clock_s[TIME], (1.0, speed)[tone.clock]
        coasted = tone.reviewed * cmath.rect(1.0, tone.rad_s * by_clock_s[tone.clock])
        slip = cmath.phase(tone.phasor * coasted.conjugate())
        if speed:
            per_s = min(abs(tone.gain) / (2 * interval_s), 1 / elapsed_s)
            tone.rad_s += FREQUENCY_GAIN * slip * per_s / speed
        tone.hz = tone.rad_s * speed / math.tau
        if abs(tone.rad_s / math.tau - tone.steady_hz) > STEADY_SHARE * tone.steady_hz:
            tone.steady_hz, tone.steady_s = tone.rad_s / math.tau, self._time_s
        gain = min(elapsed_s / AMPLITUDE_S, 0.5)
        tone.amplitude_kg += gain * (abs(tone.phasor) - tone.amplitude_kg)

    def _drop(self, interval_s: float) -> None:
        kept: list[Tone] = []
        for tone in sorted(self.tones, key=lambda tone: (tone.clock, tone.rad_s)):
            if kept and 0 <= tone.rad_s - kept[-1].rad_s < RESOLVED_RAD_S:
                kept[-1].phasor += tone.phasor
                kept[-1].amplitude_kg = abs(kept[-1].phasor)
            elif tone.hz * interval_s < MOST_TURNS if tone.clock else tone.rad_s > self._rad_s:
                kept.append(tone)
        kept = [tone for tone in kept if tone.significance(self.noise_kg) > FADED_SDS]
        self.tones = sorted(kept, key=lambda tone: -tone.amplitude_kg)

    def _search(
        self, rows: Floats, flow_kg_s: float, speed: float, interval_s: float
    ) -> Tone | None:
        slowness = self._rad_s / BASELINE_RAD_S
        slowest_rad_s = math.tau / rig.SLOWEST_SCREW_S * slowness
        clock, found = TIME, strongest_tone(rows[:, TIME], rows[:, RESIDUAL], slowest_rad_s)
        turned_s = rows[:, TRAVEL] - speed * rows[:, TIME]
        if speed and np.ptp(turned_s) > VARIED_S * speed:
            own = strongest_tone(rows[:, TRAVEL], rows[:, RESIDUAL], slowest_rad_s / speed)
            seen = own and own[0] * speed / math.tau * interval_s < MOST_TURNS
            if own and seen and (found is None or abs(own[1]) > abs(found[1])):
                clock, found = TRAVEL, own
        if found is None:
            return None
        (rad_s, phasor), speed = found, (1.0, speed)[clock]
        # Take it out of the history, or the next search would find it again.
        rows[:, RESIDUAL] -= wave(rows[:, clock], rad_s, phasor)
        phasor /= self._passed(rad_s * speed)
        slow = rad_s * speed < SLOW_RAD_S * slowness
        if slow and abs(phasor) * rad_s * speed < SLOW_FLOW_SHARE * flow_kg_s:
            return None
        hz, width_hz = rad_s * speed / math.tau, 1 / float(rows[-1, TIME] - rows[0, TIME])
        near = [tone for tone in self.tones if abs(tone.hz - hz) < width_hz]
        if any(abs(tone.phasor) > abs(phasor) and tone.clock >= clock for tone in near):
            return None
        # A weaker tone so near was caught at the wrong speed, and would keep the right one out.
        self.tones = [tone for tone in self.tones if tone not in near]
        since_s = (self._time_s, self._travel_s)[clock] - float(rows[-1, clock])
        new = Tone(clock, rad_s, phasor * cmath.rect(1.0, rad_s * since_s), self._time_s)
        new.hz = hz
        self.tones[MOST_TONES - 1 :] = [new]
        return new
