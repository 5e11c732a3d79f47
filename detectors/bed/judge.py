"""The bed's condition, second by second."""

import math
from collections import deque

import numpy as np

from detectors.bed.comparison import Latch, compare, limits
from detectors.bed.condition import Condition
from detectors.bed.learner import Learner
from detectors.bed.load import NOISE_SDS, LoadMoves
from detectors.bed.reference import (
    FLUCTUATION,
    FREQUENCY,
    IDLE_SHARE,
    LOAD,
    MARGIN,
    RETURN_MARGIN,
    WINDOW_S,
    Observation,
    Reference,
)
from detectors.results import Finding, Floats

LEAST_FILL, FULL = 0.5, 0.8  # of the window: for a verdict, and for one at a load never learned
STARTING_S = 60.0  # after the gas comes on, a bed may take this long to bubble as it should
LONGEST_STEP = 0.125  # of the window: the most that one observation counts for


class Judge:
    """Learns a reference, and then says how the bed stands against it. It never adapts.

    Call `follow_load`, if there is a load, and then `update` or `lose`, about once a second.

    >>> judge = Judge(reference_s=60)
    >>> for second in range(200):
    ...     _ = judge.update(second, sd=40 if second < 100 else 14, mean_hz=3.0)
    >>> str(judge.condition), judge.detail
    ('fading', 'fluctuation 35 % of the reference')
    """

    condition: Condition
    detail: str  # why, in words
    shares: tuple[float, float] | None  # of the reference: the fluctuation, and the frequency
    can_extend: bool

    def __init__(
        self,
        *,
        reference_s: float = 600.0,
        fluctuation_tolerance: float = 0.25,
        frequency_tolerance: float = 0.12,
        idle_load: float | None = None,
        window_s: float = WINDOW_S,
    ) -> None:
        self.reference_s, self.idle_load, self.window_s = reference_s, idle_load, window_s
        self.tolerances = (fluctuation_tolerance, frequency_tolerance)
        self.moves = LoadMoves()
        self._window: deque[Observation] = deque()
        self._filled_s: deque[float] = deque()  # what each of those counts for
        self._starting_s = 0.0  # how much of `STARTING_S` is left
        self.adopt(None)

    def adopt(self, reference: Reference | None, sides: tuple[int, int] = (0, 0)) -> None:
        """Use this reference, starting from a saved verdict `sides`. None learns a new one."""
        self.reference = reference
        self._learner = None if reference else Learner(self.window_s)
        self._latches = (Latch(sides[FLUCTUATION]), Latch(sides[FREQUENCY]))
        self.standing_detail, self.moves.highest, self._load_is_known = "", 0.0, True
        if reference:
            self._show(Condition.UNKNOWN, "measuring")
        else:
            self._show(Condition.LEARNING)

    def extend(self) -> None:
        """Add the present load to the reference. Raises `ValueError` unless `can_extend`."""
        if not self.can_extend:
            raise ValueError("the reference cannot be extended now")
        self._learner = Learner(self.window_s)
        self._show(Condition.LEARNING, "extending the reference")

    @property
    def sides(self) -> tuple[int, int]:
        """Of the fluctuation and the frequency: -1 if it stands low, 1 if high, or else 0."""
        return self._latches[FLUCTUATION].side, self._latches[FREQUENCY].side

    @property
    def standing(self) -> Condition:
        """The last verdict. It is kept while the bed cannot be judged, and holds the alarm."""
        fluctuation, frequency = self.sides
        if fluctuation:
            return Condition.RISING if fluctuation > 0 else Condition.FADING
        return Condition.SHIFTED if frequency else Condition.NORMAL

    @property
    def learning_left_s(self) -> float | None:
        return max(self.reference_s - self._learner.seconds, 0.0) if self._learner else None

    @property
    def idle(self) -> bool:
        """Whether the last known load was no gas."""
        return self.moves.load <= self.idle_limit

    @property
    def starting(self) -> bool:
        """Whether the gas came on so lately that the bed may not yet have followed."""
        return self._starting_s > 0

    @property
    def idle_limit(self) -> float:
        """The highest load that counts as no gas."""
        highest = self.reference.load_range[1] if self.reference else self.moves.highest
        if self.idle_load is not None:
            return max(self.idle_load, 0.0)
        return max(IDLE_SHARE * highest, 0.0 if self.reference else NOISE_SDS * self.moves.noise)

    def follow_load(self, time_s: float, load: float) -> list[Finding]:
        if self.reference:  # so that a faulty meter's high readings are not remembered
            self.moves.highest = self.reference.load_range[1]
        found = self.moves.update(time_s, load)
        if self._learner and self._learner.first_load <= self.idle_limit:
            self._learner = Learner(self.window_s)  # its first loads now count as no gas
        return found

    def lose(self, why: str) -> None:
        """The pressure or the load is not known."""
        self._show(Condition.UNKNOWN, why)

    def rest(self) -> None:
        """Call it in place of `update` while `idle`. The bed is judged afresh afterwards."""
        self._latches, self._starting_s = (Latch(), Latch()), STARTING_S
        self._window.clear()
        self._filled_s.clear()
        self._show(Condition.IDLE, "no gas")

    def update(self, time_s: float, sd: float, mean_hz: float) -> list[Finding]:
        """Takes positive numbers. The findings, of the kind `reference`, tell of learning."""
        load = 1.0 if math.isnan(self.moves.load) else self.moves.load
        seconds = self._observe(time_s, sd, mean_hz, load)
        window, self._starting_s = np.array(self._window), self._starting_s - seconds
        if self.reference:
            self._check_load(self.reference, load)
        news = self._learn(window, seconds) if self._learner else ""
        found = [Finding(time_s, time_s, "reference", news)] if news else []
        if self._learner:
            self._show(Condition.LEARNING, "extending the reference" if self.reference else "")
            return found
        assert self.reference
        evidence_s = 0.0 if self.starting else seconds  # a departure is then only "unknown"
        if self._load_is_known:
            near = self.reference.covers(window[:, LOAD], 2 * MARGIN)  # a noisy meter strays
            self._judge(self.reference, window[near], evidence_s, np.dot(near, self._filled_s))
        else:
            self._judge_at_new_load(self.reference, window, evidence_s, load)
        return found

    def _check_load(self, reference: Reference, load: float) -> None:
        """Whether the reference covers the load, with hysteresis for one at its very edge."""
        smoothed = self.moves.smoothed if self.moves.smoothed > 0 else load
        margin = MARGIN if self._load_is_known else RETURN_MARGIN
        self._load_is_known = bool(reference.covers(np.log([smoothed]), margin)[0])

    def _observe(self, time_s: float, sd: float, mean_hz: float, load: float) -> float:
        """Returns how many seconds the observation counts for."""
        last = self._window[-1] if self._window else None
        seconds = min(time_s - last.time_s, LONGEST_STEP * self.window_s) if last else 0.0
        self._window.append(Observation.after(last, time_s, sd, mean_hz, load))
        self._filled_s.append(seconds)
        while self._window[0].time_s <= time_s - self.window_s:
            self._window.popleft()
            self._filled_s.popleft()
        return seconds

    def _learn(self, window: Floats, seconds: float) -> str:
        """Returns a line for the journal, or an empty one."""
        learner, old = self._learner, self.reference
        assert learner
        if old and self._load_is_known:  # which ends an extension
            self._learner = None
            new = learner.fit()
            return self._finish(new) if new else "not extended: the load was not held long enough"
        learner.add(self._window[-1], seconds)
        change = learner.gross_change(window) if sum(self._filled_s) > self.window_s / 2 else 0
        if change > 0:
            self._learner = Learner(self.window_s)
            return "learning begins again, as the fluctuation grew"
        if change < 0 and learner.draft:
            return self._finish(learner.draft) + "; cut short, as the fluctuation faded"
        new = learner.fit() if learner.seconds >= self.reference_s else None
        if learner.seconds >= self.reference_s and not new:
            self._learner = Learner(self.window_s)
            return "learning begins again, as no load was held long enough"
        return self._finish(new) if new else ""

    def _finish(self, new: Reference) -> str:
        old, self._learner = self.reference, None
        self.reference = old.extended(new) if old else new
        return f"reference {'extended' if old else 'learned'}: {self.describe()}"

    def describe(self) -> str:
        """The reference and its limits in words."""
        if not self.reference:
            return "no reference"
        loads, sds, hz = zip(*self.reference.points, strict=True)
        at = "" if loads == (1.0,) else f" at load {_span(loads)}"
        scatter = self.reference.scatter[FLUCTUATION]
        down, up = limits(FLUCTUATION, self.tolerances[FLUCTUATION], scatter)
        normal = f"normal from {100 * math.exp(-down):.0f} to {100 * math.exp(up):.0f} % of that"
        return f"fluctuation {_span(sds)}{at}, {normal}; frequency {_span(hz)} Hz"

    def _judge(self, reference: Reference, window: Floats, seconds: float, filled_s: float) -> None:
        if filled_s < LEAST_FILL * self.window_s:
            self._show(Condition.UNKNOWN, "measuring")
            return
        departure, doubt = compare(reference, window)
        was_standing = self.sides[FLUCTUATION]
        frequency = self._latches[FREQUENCY]
        for quantity, latch in enumerate(self._latches):
            down, up = limits(quantity, self.tolerances[quantity], reference.scatter[quantity])
            if quantity == FLUCTUATION and frequency.outside:  # both at once is hardly chance
                down, _ = limits(quantity, self.tolerances[quantity], scatter=0.0)
            thin = min(down, up) * (math.sqrt(max(self.window_s / filled_s, 1.0)) - 1)
            latch.update(departure[quantity], doubt[quantity] + thin, (down, up), seconds)
        if was_standing and not self.sides[FLUCTUATION] and not frequency.outside:
            frequency.side = 0  # or a recovering bed would pass through "shifted"
        condition, shares = self.standing, np.exp(departure).tolist()
        if condition is Condition.NORMAL:
            # After a time without a verdict, "normal" waits until both are inside their limits.
            unsure = self.condition is not condition and any(x.outside for x in self._latches)
            self._show(*((Condition.UNKNOWN, "measuring") if unsure else (condition, "")))
        else:
            quantity = FREQUENCY if condition is Condition.SHIFTED else FLUCTUATION
            name = ("fluctuation", "frequency")[quantity]
            self.standing_detail = f"{name} {100 * shares[quantity]:.0f} % of the reference"
            self.standing_detail += ", recovering" if self._latches[quantity].returning else ""
            self._show(condition, self.standing_detail)
        self.shares = (shares[FLUCTUATION], shares[FREQUENCY])

    def _judge_at_new_load(
        self, reference: Reference, window: Floats, seconds: float, load: float
    ) -> None:
        """Outside the learned loads, only this is sure: more gas should not fluctuate far less."""
        latch, highest = self._latches[FLUCTUATION], reference.load_range[1]
        if load > highest and sum(self._filled_s) > FULL * self.window_s:
            departure, doubt = (float(pair[FLUCTUATION]) for pair in compare(reference, window))
            normal = limits(FLUCTUATION, self.tolerances[FLUCTUATION], reference.scatter[0])
            if departure < -normal[0]:
                latch.update(departure, doubt, normal, seconds)
                if latch.side < 0:
                    share = f"{100 * math.exp(departure):.0f} %"
                    self.standing_detail = f"fluctuation {share} of the reference at a lower load"
                    self._show(Condition.FADING, self.standing_detail)
                    return
        learned = _span(reference.load_range)
        self.lose(f"load {load:.4g} is outside the reference, learned at {learned}")
        self.can_extend = self.standing is Condition.NORMAL

    def _show(self, condition: Condition, detail: str = "") -> None:
        self.condition, self.detail, self.can_extend = condition, detail, False
        self.shares = None


def _span(values: tuple[float, ...]) -> str:
    low, high = (f"{float(f'{x:.3g}'):g}" for x in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"
