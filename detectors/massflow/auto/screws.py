"""Tells the screws from the tones: their speeds, a change of speed, and whether they still turn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from detectors.massflow.auto.spectrum import amplitudes
from detectors.massflow.auto.tones import READING, TIME, Tone, Tones
from detectors.results import Finding, Floats

# Rounding a steady fall makes tones of its own, and so does an uneven flow. A screw shakes more.
FALSE_STEPS, FALSE_S = 0.35, 0.25
LEAST_SHARE = 0.2  # of the strongest tone
OVERTONE_SHARE = 0.6  # an overtone is weaker than this, beside its screw
SAME_HZ, SAME_SHARE = 0.004, 0.04  # what the spectrum can tell apart
PROVEN_S, PROVEN_TURNS = 70.0, 12  # noise does not keep to one frequency for so long
COHERENT_SHARE = 0.25  # nor to one phase, so that a single sine has its whole amplitude
GONE_SHARE = 0.45  # of its usual shake; a turning screw varies less
FOLLOW_GAIN = 0.1
SUCCESSOR_TURNS = 1.2  # for which a new tone must have lasted
WAIT_S = 110.0  # for a lost screw to turn up at another speed
CLEAR_SDS, SURE_SDS = 2.7, 4.0
MEASURABLE = 0.6  # a screw whose shake has a larger relative error has no say


@dataclass
class Screw:
    hz: float
    amplitude_kg: float
    seen_s: float = math.inf
    changed_s: float = -math.inf


def _same(one_hz: float, other_hz: float) -> bool:
    return abs(one_hz - other_hz) < max(SAME_HZ, SAME_SHARE * one_hz)


def _is_overtone(tone: Tone, of: Tone, interval_s: float) -> bool:
    aliased_hz = abs(math.remainder(2 * of.hz, 1 / interval_s))
    return _same(aliased_hz, tone.hz) and tone.amplitude_kg < OVERTONE_SHARE * of.amplitude_kg


class Screws:
    LEARNED = ("learned",)

    def __init__(self, tones: Tones) -> None:
        self.speeds_hz: tuple[float, ...] = ()
        self._tones = tones
        self._known: list[Screw] = []
        self._changed_s = -math.inf

    @property
    def learned(self) -> list[list[float]]:
        return [[screw.hz, screw.amplitude_kg] for screw in self._known]

    @learned.setter
    def learned(self, rows: list[list[float]]) -> None:
        self._known = [Screw(hz, amplitude_kg) for hz, amplitude_kg in rows]

    def review(
        self, time_s: float, step_kg: float, flow_kg_s: float, interval_s: float, running: bool
    ) -> list[Finding]:
        """Call after each review of the tones. What is known is kept while nothing flows."""
        tones = self._fundamentals(max(FALSE_STEPS * step_kg, FALSE_S * flow_kg_s), interval_s)
        proven = [t for t in tones if time_s - t.steady_s > max(PROVEN_S, PROVEN_TURNS / t.hz)]
        new = [
            t for t in tones if t.clock == TIME and not any(_same(s.hz, t.hz) for s in self._known)
        ]
        self.speeds_hz = tuple(sorted(tone.hz for tone in proven if tone not in new))
        for screw in self._known:
            if not running or self._follow(screw) or screw.seen_s > time_s:
                screw.seen_s = time_s
        if not running:
            return []
        for screw in self._known:
            if screw.seen_s < time_s and (finding := self._explain_loss(screw, new, time_s)):
                # A new speed may be caught wrongly at first. Putting that right is no news.
                news, self._changed_s = time_s > self._changed_s + WAIT_S, time_s
                return [finding] if news else []
        for tone in (tone for tone in new if tone in proven):
            screw = Screw(tone.hz, tone.amplitude_kg, time_s)
            rows = self._tones.since(time_s - max(PROVEN_S, PROVEN_TURNS / tone.hz))
            if abs(self._measure([screw], rows)[0][0] - 1) < COHERENT_SHARE:
                self._known.append(screw)
        return []

    def turning(self, since_s: float) -> tuple[bool, bool]:
        """Whether all screws that turned while fuel flowed still do, and whether that is sure."""
        rows = self._tones.since(since_s)
        if not self._known or len(rows) < 3:
            return False, not self._known
        shares, errors = self._measure(self._known, rows)
        gone = (shares < GONE_SHARE) & (errors < MEASURABLE)
        if gone.any():
            return False, bool((gone & (1 - shares > SURE_SDS * errors)).any())
        there = (shares > GONE_SHARE) & (shares < 1 / GONE_SHARE)  # more is something else
        heard = there & (shares > SURE_SDS * errors)
        return bool(heard.any()), bool(heard.all())

    def _measure(
        self, screws: list[Screw], rows: Floats, beside: Sequence[Tone] = ()
    ) -> tuple[Floats, Floats]:
        """The screws' shake in these rows, as shares of what it was, with standard errors."""
        speeds = [math.tau * each.hz for each in screws] + [math.tau * each.hz for each in beside]
        found_kg, errors = amplitudes(rows[:, TIME], rows[:, READING], speeds)
        known_kg = np.array([screw.amplitude_kg for screw in screws])
        return found_kg[: len(screws)] / known_kg, errors[: len(screws)] / known_kg

    def _fundamentals(self, least_kg: float, interval_s: float) -> list[Tone]:
        tones, noise_kg = self._tones.tones, self._tones.noise_kg
        strongest_kg = max((tone.amplitude_kg for tone in tones), default=0.0)
        least_kg = max(LEAST_SHARE * strongest_kg, least_kg)
        found: list[Tone] = []
        for tone in tones:  # the strongest come first, but for a new one
            clear = (
                tone.hz > 0
                and tone.amplitude_kg > least_kg
                and tone.significance(noise_kg) > CLEAR_SDS
            )
            if clear and not any(_is_overtone(tone, screw, interval_s) for screw in found):
                found.append(tone)
        return found

    def _follow(self, screw: Screw) -> bool:
        for tone in self._tones.tones:
            if _same(screw.hz, tone.hz) and abs(tone.phasor) > GONE_SHARE * screw.amplitude_kg:
                screw.hz += FOLLOW_GAIN * (tone.hz - screw.hz)
                screw.amplitude_kg += FOLLOW_GAIN * (tone.amplitude_kg - screw.amplitude_kg)
                return True
        return False

    def _explain_loss(self, screw: Screw, new: list[Tone], time_s: float) -> Finding | None:
        rows = self._tones.since(max(screw.seen_s, time_s - WAIT_S / 2))
        (share,), (error,) = self._measure([screw], rows, new) if len(rows) > 6 else ([1], [1])
        gone = share < GONE_SHARE and 1 - share > SURE_SDS * error
        successors = [
            tone
            for tone in new
            if tone.found_s > screw.changed_s
            and (time_s - tone.found_s) * tone.hz > SUCCESSOR_TURNS
            and 1 / 2 < tone.amplitude_kg / screw.amplitude_kg < 2
        ]
        if gone and successors:
            tone = min(successors, key=lambda tone: abs(tone.amplitude_kg - screw.amplitude_kg))
            detail = f"a screw went from {60 * screw.hz:.1f} to {60 * tone.hz:.1f} rpm"
            onset_s = min(screw.seen_s, tone.found_s)
            screw.hz, screw.seen_s, screw.changed_s = tone.hz, time_s, tone.found_s
            return Finding(onset_s, time_s, "screw_change", detail)
        if time_s - screw.seen_s < WAIT_S:
            return None
        self._known.remove(screw)
        if share > GONE_SHARE / 2 or 1 - share < 2 * SURE_SDS * error:
            return None  # too faint to follow, which is no news
        detail = f"the screw at {60 * screw.hz:.1f} rpm no longer shakes the scale"
        return Finding(screw.seen_s, time_s, "screw_change", detail)
