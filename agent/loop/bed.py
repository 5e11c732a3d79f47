"""The bed behind a pressure channel: its load, its stored reference, its condition and alarm."""

import math
from collections.abc import Mapping
from typing import Any

import msgspec

from agent.errors import InputError
from agent.loop.bed_reference import StoredReference as StoredReference  # released here
from agent.loop.bed_reference import converted
from agent.loop.bed_reference import reference_from_rows as reference_from_rows
from agent.loop.channel import USABLE
from agent.loop.conversion import SAME, Conversion
from agent.loop.settings import PressureSettings
from agent.loop.signal import SignalChannel
from agent.loop.step import Output
from agent.loop.watch import Watches
from agent.values import Event, Quality
from agent.wording import duration
from detectors.bed import Condition, Judge
from detectors.bed.reference import WINDOW_S
from detectors.bed.shutoff import Shutoff
from detectors.change.features import TOP_HZ, Features, span_s
from detectors.results import Finding
from drivers.source import Meaning

_EVERY_S = 0.999  # faster steps would only repeat the same second's features
_WINDOW_SPANS = 10  # of the features; it lengthens the window of a slow DAQ
_PATIENCE_S = 5.0  # without new data for this long, the condition is unknown
_LOAD_DELAY_S = 10.0  # a meter may show a move this much later than the pressure does


class _Saved(msgspec.Struct):
    stored: StoredReference | None
    setup: dict[str, Any]  # what the reference's numbers mean
    sides: tuple[int, int]
    detail: str
    meaning: Meaning | None = None
    load_meaning: Meaning | None = None


class BedWatch:
    """Feeds a `Judge` from one pressure channel and its load signal.

    With a load signal, the channel's changes are held back briefly, to see if the load caused them.
    """

    def __init__(
        self, name: str, settings: PressureSettings, watches: Watches, unit: str, rate_hz: float
    ) -> None:
        self._name, self._watches = name, watches
        watches.on_finding = self._hold_finding
        self._sampling = {"unit": unit, "bandwidth": round(min(rate_hz / 2, TOP_HZ), 1)}
        self.judge = Judge(window_s=max(WINDOW_S, _WINDOW_SPANS * span_s(rate_hz)))
        self.settings = settings
        self.reconfigure(settings)
        self.load: float | None = None
        self._signal: SignalChannel | None = None
        self._shutoff = Shutoff()
        self._held: list[Event] = []  # held back in case a load move caused them
        self._news: list[str] = []
        # Someone has relearned since the start, so a late `restore` must not undo that.
        self.ordered = False
        self.waits = (
            False  # it must not learn, since the bed was abnormal when it lost its reference
        )
        self.meaning: Meaning | None = None  # of the pressure
        self._learned_unix_s: float | None = None
        self._due_s = self._judged_s = self._unix_s = 0.0
        self._told_of_new_load = False

    @property
    def at_rest(self) -> bool:
        return self.judge.condition is Condition.IDLE

    @property
    def being_moved(self) -> bool:
        """Whether the gas is off, has just come on, or is moving: then no change is reported."""
        judge = self.judge
        return self.load is not None and (self.at_rest or judge.starting or judge.moves.moving)

    def reconfigure(self, settings: PressureSettings) -> None:
        if settings.load != self.settings.load:
            self.judge, self.ordered = Judge(window_s=self.judge.window_s), False
            self._news.append("learning a new reference, as the load signal changed")
        self.settings, judge = settings, self.judge
        judge.reference_s, judge.idle_load = settings.reference_s, settings.idle_load
        judge.tolerances = (settings.fluctuation_tolerance, settings.frequency_tolerance)

    def follow(self, signal: SignalChannel | None) -> None:
        if self._signal:
            self._signal.watches.on_finding = self._signal.watches.report
        self._signal, self.load = signal, None

    def step(
        self, now_s: float, unix_s: float, features: Features | None, fault: str, out: Output
    ) -> None:
        """`features` are fresh or None. With a `fault`, the pressure has no value at all."""
        self._unix_s = unix_s
        due = now_s >= self._due_s
        if due:
            self._due_s = now_s + _EVERY_S
        lost = self._follow_load(now_s, due, out)
        if fault or lost:
            self.judge.lose(fault or lost)
        elif self.waits:
            self.judge.lose(
                "its reference is lost, and it was abnormal; relearn once it is healthy"
            )
        elif self.load is not None and self.judge.idle:
            self._judged_s = now_s
            if due:
                self._rest(now_s, features)
        elif features and features.sd and features.mean_hz and self._load_is_good():
            if due:
                self._judged_s = now_s
                self._update(now_s, features, out)
        elif now_s - self._judged_s > _PATIENCE_S and (self._judged_s or features):
            no_pressure = "the pressure has gaps, or stands still"
            self.judge.lose(no_pressure if self._load_is_good() else "the load is held")
        if self.being_moved:
            self._watches.expect_change()
        self._release_findings(now_s - _LOAD_DELAY_S, out)
        self._tell(now_s, out)

    def finish(self, out: Output) -> None:
        self._release_findings(math.inf, out)

    def relearn(self) -> str:
        self.ordered = True
        self.judge.adopt(None)
        return f"learning a new baseline, and a reference for {duration(self.judge.reference_s)}"

    def extend(self) -> str:
        judge = self.judge
        if judge.can_extend:
            judge.extend()
            return f"extending the reference to load {judge.moves.load:.4g}"
        if judge.standing.abnormal:
            remedy = "let it recover at a known load, or relearn if you know that it is healthy"
            why = f"the bed was last seen {judge.standing}; {remedy}"
        elif judge.learning_left_s is not None:
            why = "it is being learned now"
        else:
            why = "that needs a load outside it" if self._signal else "it has no load signal"
        raise InputError(f"the reference of {self._name} cannot be extended: {why}")

    def set_reference(self, data: Mapping[str, Any]) -> str:
        """Takes what `reference_from_rows` gives."""
        try:
            stored = msgspec.convert(data, StoredReference)
        except msgspec.ValidationError as error:
            raise InputError(f"that is no reference: {error}") from error
        if stored.with_load != (self.settings.load is not None):
            then, now = ("with", "none") if stored.with_load else ("without", "one")
            raise InputError(
                f"that time was stored {then} a load signal, and {self._name} has {now} now; "
                "choose a later time, or relearn"
            )
        self.ordered, self._learned_unix_s = True, stored.learned_unix_s
        self.judge.adopt(stored.reference)
        return f"reference taken from stored data: {self.judge.describe()}"

    def save(self) -> dict[str, Any]:
        judge, with_load = self.judge, self.settings.load is not None
        reference = judge.reference
        stored = StoredReference(reference, self._learned_unix_s, with_load) if reference else None
        detail = judge.standing_detail if judge.standing.abnormal else ""
        load_meaning = self._signal.meaning if self._signal else None
        saved = _Saved(stored, self._setup(), judge.sides, detail, self.meaning, load_meaning)
        return dict(msgspec.to_builtins(saved))

    def restore(self, data: Mapping[str, Any]) -> None:
        saved = msgspec.convert(data, _Saved)
        if self.ordered or not saved.stored:
            return
        changed = {key for key, now in self._setup().items() if saved.setup.get(key) != now}
        pressure: Conversion | None = SAME
        load: Conversion | None = SAME
        if saved.meaning and self.meaning:  # release 0.2.0 had only the unit to go by
            changed.discard("unit")
            pressure = Conversion.between(saved.meaning, self.meaning)
        if saved.load_meaning and self._signal:
            load = self._signal.conversion_from(saved.load_meaning, None)
        changed |= {what for what, by in (("source", pressure), ("load signal", load)) if not by}
        if pressure and load and not changed:
            if reference := converted(saved.stored.reference, pressure, load):
                self.judge.adopt(reference, saved.sides)
                self.judge.standing_detail = saved.detail
                self._learned_unix_s = saved.stored.learned_unix_s
                return
            changed.add("load signal")
        self._news.append(
            f"learning a new reference, as the {' and '.join(sorted(changed))} changed"
        )

    def state(self) -> dict[str, Any]:
        """The fields that `PressureState` has for the bed."""
        judge, reference = self.judge, self.judge.reference
        fluctuation, frequency = judge.shares or (None, None)
        learned_s = self._learned_unix_s if reference else None
        return {
            "condition": judge.condition,
            "condition_detail": judge.detail,
            "fluctuation_share": fluctuation,
            "frequency_share": frequency,
            "reference_age_s": None if learned_s is None else max(self._unix_s - learned_s, 0.0),
            "learning_left_s": None if self.waits else judge.learning_left_s,
            "load": self.load,
            "load_signal": self.settings.load or "",
            "load_range": reference.load_range if reference and self._signal else None,
            "can_extend": judge.can_extend,
        }

    def _setup(self) -> dict[str, Any]:
        return self._sampling | {"load signal": self.settings.load}

    def _load_is_good(self) -> bool:
        return not self._signal or self._signal.quality is Quality.GOOD

    def _follow_load(self, now_s: float, due: bool, out: Output) -> str:
        """Returns why there is no load, if there should be one."""
        if not self._signal:
            return ""
        self._signal.watches.on_finding = _journal_as_load_change  # moves are no alarm
        if self._signal.quality not in USABLE:
            self.load = None
            return f"no load signal from {self._signal.name}"
        first = self.load is None
        self.load = self._signal.quantities()["value"]
        if due or first:
            self._journal(self.judge.follow_load(now_s, self.load), out)
        return ""

    def _rest(self, now_s: float, features: Features | None) -> None:
        pressure = (features.mean, features.sd) if features else None
        if self._shutoff.confirmed(now_s, self.judge.idle_limit, pressure):
            self.judge.rest()
        else:
            self.judge.lose(f"{self.settings.load} reads no gas, but the pressure has not changed")

    def _update(self, now_s: float, features: Features, out: Output) -> None:
        if self.load is not None and self.judge.reference:
            self._shutoff.with_gas(now_s, self.load, features.mean, features.sd)
        had_none = self.judge.reference is None
        self._journal(self.judge.update(now_s, features.sd, features.mean_hz), out)
        if had_none and self.judge.reference:
            self._learned_unix_s = self._unix_s

    def _tell(self, now_s: float, out: Output) -> None:
        judge = self.judge
        if judge.standing.abnormal:
            stale = "" if judge.condition is judge.standing else "when last judged, "
            detail = stale + judge.standing_detail
            out.conditions.present[f"bed_{judge.standing}", self._name] = detail
        if judge.shares:
            self._told_of_new_load = False
        elif judge.can_extend and not judge.moves.moving and not self._told_of_new_load:
            self._told_of_new_load = True
            self._news.append(f"{judge.detail}; extend the reference if the bed is well")
        self._journal([Finding(now_s, now_s, "reference", news) for news in self._news], out)
        self._news.clear()

    def _journal(self, findings: list[Finding], out: Output) -> None:
        for onset_s, detected_s, kind, detail in findings:
            out.events.append(Event(onset_s, detected_s, self._name, "condition", kind, detail))

    def _hold_finding(self, change: Event, out: Output) -> None:
        if self._signal:
            self._held.append(change)
        else:
            self._watches.report(change, out)

    def _release_findings(self, until_s: float, out: Output) -> None:
        while self._held and self._held[0].detected_s <= until_s:
            change = self._held.pop(0)
            if self.being_moved or self.judge.moves.explains(change.time_s):
                _journal_as_load_change(change, out)
            else:
                self._watches.report(change, out)


def _journal_as_load_change(change: Event, out: Output) -> None:
    out.events.append(msgspec.structs.replace(change, kind="load_change"))
