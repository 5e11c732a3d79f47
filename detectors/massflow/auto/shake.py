"""Predicts the screws' shake, so that it can be taken off the readings.

Each tone is a turning phasor that the prediction error nudges (an adaptive notch filter). New
tones come from the spectrum of what is left, and tones that fade are dropped.
"""

import cmath
import math

import numpy as np

from detectors.massflow.auto.spectrum import strongest_tone
from detectors.results import Floats

MOST_TONES = 10
HISTORY_ROWS = 2048
ROW_S = 0.19  # so screws up to about 2.5 Hz are seen at their true speed
REVIEW_S, REVIEW_READINGS = 18.0, 6
WINDOWS = ((60.0, 48), (250.0, 160))  # seconds and fewest rows: one is quick, one is keen
AGILITY_PER_S = 0.02  # how fast a tone as large as the noise is followed
MOST_GAIN = 0.2
SPEED_GAIN = 0.3  # beside the phase's, for a well-damped loop
STRENGTH_S = 60.0
FADED_SDS = 1.5
COHERENT_S = 150.0  # a screw's phase is lost over a gap this long


class Tone:
    def __init__(self, rad_s: float, phasor: complex, time_s: float) -> None:
        self.rad_s, self.phasor, self.born_s = rad_s, phasor, time_s
        self.strength_kg = abs(phasor)  # the amplitude, smoothed
        self.gain = 0j
        self.reviewed = phasor

    @property
    def hz(self) -> float:
        return self.rad_s / math.tau


class Shake:
    def __init__(self) -> None:
        self.tones: list[Tone] = []
        self.kg = 0.0
        self.variance_kg2 = 0.0
        self._time_s = self._reviewed_s = -math.inf
        self._readings = self._reviews = self._rows = 0
        self._history = np.zeros((2 * HISTORY_ROWS, 3))  # time, swing, swing less the shake
        self._row = [0.0, 0.0, 0.0, 0.0]  # sums of the same, and their count
        self._row_s = -math.inf

    def advance(self, time_s: float) -> float:
        """The shake expected in the reading at this time."""
        dt, self._time_s = time_s - self._time_s, time_s
        turn = complex(-((dt / COHERENT_S) ** 2), 0.0)
        total = 0j
        for tone in self.tones:
            tone.phasor *= cmath.exp(turn + 1j * (tone.rad_s * dt))
            total += tone.phasor
        self.kg = total.real
        return self.kg

    def learn(self, error_kg: float) -> None:
        """Take what the mass and the shake left unexplained in the latest reading."""
        for tone in self.tones:
            tone.phasor += tone.gain * error_kg
        self._readings += 1
        time_s, swing_kg, left_kg, count = self._row
        row = [time_s + self._time_s, swing_kg + error_kg + self.kg, left_kg + error_kg, count + 1]
        if self._time_s - self._row_s < ROW_S:
            self._row = row
            return
        if self._rows == len(self._history):
            self._history[:HISTORY_ROWS] = self._history[HISTORY_ROWS:]
            self._rows = HISTORY_ROWS
        self._history[self._rows] = row[0] / row[3], row[1] / row[3], row[2] / row[3]
        self._rows += 1
        self._row, self._row_s = [0.0, 0.0, 0.0, 0.0], self._time_s

    def skip(self) -> None:
        """The latest reading says nothing of the shake."""
        self._row, self._row_s = [0.0, 0.0, 0.0, 0.0], self._time_s

    def recent(self, seconds: float) -> Floats:
        """Rows of time, the reading's swing around the mass, and what the tones left of that."""
        rows = self._history[: self._rows]
        return rows[rows[:, 0].searchsorted(self._time_s - seconds) :]

    @property
    def review_due(self) -> bool:
        return self._time_s - self._reviewed_s >= REVIEW_S and self._readings >= REVIEW_READINGS

    def review(self, noise_kg: float, interval_s: float, band_rad_s: float) -> bool:
        """Retune, drop and add tones. The noise is that of one reading."""
        elapsed_s, self._reviewed_s = self._time_s - self._reviewed_s, self._time_s
        self._readings = 0
        for tone in self.tones:
            self._retune(tone, elapsed_s, interval_s)
        self._drop(noise_kg, interval_s)
        self._search(interval_s)
        for tone in self.tones:
            size = tone.strength_kg / (noise_kg * math.sqrt(interval_s))
            per_s = min(AGILITY_PER_S * math.sqrt(size * max(tone.rad_s, 0.5)), tone.rad_s / 6)
            gain = min(2 * per_s * interval_s, MOST_GAIN, 1 / len(self.tones))
            # The mass filter follows slow tones a little, which turns their phase in the error.
            lead = math.atan2(math.sqrt(2) * tone.rad_s * band_rad_s, tone.rad_s**2 - band_rad_s**2)
            tone.gain, tone.reviewed = cmath.rect(gain, -lead), tone.phasor
        self.variance_kg2 = sum(tone.strength_kg**2 for tone in self.tones) / 2
        return any(t.born_s == self._time_s and t.strength_kg > noise_kg / 2 for t in self.tones)

    def _retune(self, tone: Tone, elapsed_s: float, interval_s: float) -> None:
        coasted = tone.reviewed * cmath.rect(1.0, tone.rad_s * elapsed_s)
        slip = cmath.phase(tone.phasor * coasted.conjugate())
        tone.rad_s += SPEED_GAIN * slip * min(abs(tone.gain) / (2 * interval_s), 1 / elapsed_s)
        tone.strength_kg += min(elapsed_s / STRENGTH_S, 0.5) * (abs(tone.phasor) - tone.strength_kg)

    def _drop(self, noise_kg: float, interval_s: float) -> None:
        kept: list[Tone] = []
        for tone in sorted(self.tones, key=lambda tone: -tone.strength_kg):
            made_by_noise_kg = noise_kg * math.sqrt(abs(tone.gain))
            twin = next((t for t in kept if abs(t.rad_s - tone.rad_s) < 1 / WINDOWS[1][0]), None)
            if twin:
                twin.phasor += tone.phasor
            elif tone.strength_kg > FADED_SDS * made_by_noise_kg and tone.rad_s > 0:
                kept.append(tone)
        self.tones = kept

    def _search(self, interval_s: float) -> None:
        self._reviews += 1
        seconds, fewest = WINDOWS[self._reviews % 2]
        rows = self.recent(max(seconds, fewest * interval_s))
        found = strongest_tone(rows[:, 0], rows[:, 2]) if len(rows) > 30 else None
        if found is None:
            return
        rad_s, phasor = found
        # Take it out of the history, or the next search would find it again.
        rows[:, 2] -= (phasor * np.exp(1j * rad_s * (rows[:, 0] - rows[-1, 0]))).real
        width_rad_s = math.tau / (rows[-1, 0] - rows[0, 0])
        if any(abs(tone.rad_s - rad_s) < width_rad_s for tone in self.tones):
            return
        phasor *= cmath.rect(1.0, rad_s * (self._time_s - rows[-1, 0]))
        self.tones[MOST_TONES - 1 :] = []
        self.tones.append(Tone(rad_s, phasor, self._time_s))
