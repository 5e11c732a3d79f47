"""Reads the screws from the tones: their speeds, a change of speed, and whether they still turn."""

import math
from dataclasses import dataclass

import numpy as np

from detectors.massflow.auto.history import SHAKEN, TIME
from detectors.massflow.auto.shake import Shake, Tone
from detectors.massflow.auto.spectrum import amplitudes
from detectors.results import Finding, Floats

LEAST_SHARE = 0.2  # of the strongest tone
OVERTONE_SHARE = 0.6  # an overtone is weaker than this, beside its screw
SAME_HZ = 0.004  # what the spectrum can tell apart
SAME_SHARE = 0.04
ESTABLISHED_S = 70.0  # tones that noise has faked fade sooner
GONE_SHARE = 0.45  # of its usual shake; a turning screw varies less
FOLLOW_GAIN = 0.1
SUCCESSOR_S = 15.0  # a new tone must have lasted this long
WAIT_S = 110.0  # for a lost screw to turn up at another speed
CLEAR_SDS, SURE_SDS = 2.7, 4.0
MEASURABLE = 0.6  # a screw whose shake has a larger relative error has no say


@dataclass
class Screw:
    hz: float
    amplitude_kg: float
    seen_s: float
    changed_s: float = -math.inf


def _same(one_hz: float, other_hz: float) -> bool:
    apart_hz = abs(one_hz - other_hz)
    return apart_hz < SAME_HZ or apart_hz < SAME_SHARE * one_hz


def _is_overtone(tone: Tone, of: Tone, interval_s: float) -> bool:
    aliased_hz = abs(math.remainder(2 * of.hz, 1 / interval_s))
    return _same(aliased_hz, tone.hz) and tone.strength_kg < OVERTONE_SHARE * of.strength_kg


class Screws:
    def __init__(self, shake: Shake) -> None:
        self.speeds_hz: tuple[float, ...] = ()
        self._shake = shake
        self._known: list[Screw] = []
        self._noise_kg = 0.0
        self._changed_s = -math.inf

    def review(
        self, time_s: float, noise_kg: float, least_kg: float, interval_s: float, running: bool
    ) -> list[Finding]:
        """Call after each review of the shake. What is known is kept while nothing flows."""
        tones = self._fundamentals(noise_kg, least_kg, interval_s)
        self.speeds_hz = tuple(sorted(tone.hz for tone in tones))
        if not running:
            for screw in self._known:
                screw.seen_s = time_s
            return []
        # A screw that stops swells the noise figure for a while, which must not hide that it has.
        self._noise_kg = min(noise_kg, 1.1 * self._noise_kg) or noise_kg
        for screw in self._known:
            self._follow(screw, time_s)
        new = [tone for tone in tones if not any(_same(s.hz, tone.hz) for s in self._known)]
        for screw in self._known:
            if screw.seen_s < time_s and (finding := self._explain_loss(screw, new, time_s)):
                # A new speed may be caught wrongly at first. Putting that right is no news.
                news, self._changed_s = time_s > self._changed_s + WAIT_S, time_s
                return [finding] if news else []
        for tone in new:
            if time_s - tone.born_s > ESTABLISHED_S:
                self._known.append(Screw(tone.hz, tone.strength_kg, time_s))
        return []

    def turning(self, since_s: float) -> tuple[bool, bool]:
        """Whether all screws that turned while fuel flowed still do, and whether that is sure."""
        rows = self._shake.history.since(since_s)
        if not self._known or len(rows) < 3:
            return False, not self._known
        shares, errors = self._measure(self._known, rows)
        there = (shares > GONE_SHARE) & (shares < 1 / GONE_SHARE)  # more is something else
        gone = (shares < GONE_SHARE) & (errors < MEASURABLE)
        if gone.any():
            return False, bool((gone & (1 - shares > SURE_SDS * errors)).any())
        return bool(there.any()), bool((there & (shares > SURE_SDS * errors)).all())

    def _measure(self, screws: list[Screw], rows: Floats) -> tuple[Floats, Floats]:
        """The screws' shake in these rows, as shares of what it was, with standard errors."""
        speeds = [math.tau * screw.hz for screw in screws]
        found_kg, errors = amplitudes(rows[:, TIME], rows[:, SHAKEN], speeds, self._noise_kg)
        known_kg = np.array([screw.amplitude_kg for screw in screws])
        return found_kg / known_kg, errors / known_kg

    def _fundamentals(self, noise_kg: float, least_kg: float, interval_s: float) -> list[Tone]:
        tones = self._shake.tones
        strongest_kg = max((tone.strength_kg for tone in tones), default=0.0)
        least_kg = max(LEAST_SHARE * strongest_kg, least_kg)
        found: list[Tone] = []
        for tone in tones:  # the strongest come first, but for a new one
            clear = tone.strength_kg > least_kg and tone.clarity(noise_kg) > CLEAR_SDS
            if clear and not any(_is_overtone(tone, screw, interval_s) for screw in found):
                found.append(tone)
        return found

    def _follow(self, screw: Screw, time_s: float) -> None:
        for tone in self._shake.tones:
            if _same(screw.hz, tone.hz) and abs(tone.phasor) > GONE_SHARE * screw.amplitude_kg:
                screw.hz += FOLLOW_GAIN * (tone.hz - screw.hz)
                screw.amplitude_kg += FOLLOW_GAIN * (tone.strength_kg - screw.amplitude_kg)
                screw.seen_s = time_s
                return

    def _explain_loss(self, screw: Screw, new: list[Tone], time_s: float) -> Finding | None:
        heirs = [
            tone
            for tone in new
            if screw.changed_s < tone.born_s <= time_s - SUCCESSOR_S
            and tone.strength_kg > screw.amplitude_kg / 2
        ]
        if heirs:
            heir = min(heirs, key=lambda tone: abs(tone.strength_kg - screw.amplitude_kg))
            detail = f"a screw went from {60 * screw.hz:.1f} to {60 * heir.hz:.1f} rpm"
            onset_s = min(screw.seen_s, heir.born_s)
            screw.hz, screw.seen_s, screw.changed_s = heir.hz, time_s, heir.born_s
            return Finding(onset_s, time_s, "screw_change", detail)
        if time_s - screw.seen_s < WAIT_S:
            return None
        self._known.remove(screw)
        rows = self._shake.history.since(time_s - WAIT_S / 2)
        (share,), (error,) = self._measure([screw], rows) if len(rows) > 3 else ([1], [1])
        if share > GONE_SHARE / 2 or 1 - share < 2 * SURE_SDS * error:
            return None  # too faint to follow, which is no news
        detail = f"the screw at {60 * screw.hz:.1f} rpm no longer shakes the scale"
        return Finding(screw.seen_s, time_s, "screw_change", detail)
