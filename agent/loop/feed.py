"""A feed line: a scale's readings in, the mass flow out."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
import numpy as np

from agent.loop.channel import USABLE, Channel, Source
from agent.loop.conversion import SAME, Conversion
from agent.loop.estimation import NOTHING_YET, Estimation, Memory
from agent.loop.feed_alarms import FeedAlarms
from agent.loop.feed_memory import SavedFeed, converted
from agent.loop.rescaling import Rescaling
from agent.loop.settings import FeedSettings
from agent.loop.signal import SignalChannel
from agent.loop.step import EstimateRow, Inputs, Output, Row, make
from agent.loop.watch import Watches
from agent.values import Event, Quality, Reason, ScaleState, Stage
from agent.wording import figure
from detectors.massflow.base import Fault
from drivers.source import Meaning

_ALARMS = {Fault.FROZEN: "frozen", Fault.SPEED: "speed_fault", Fault.CONTACT: "contact_fault"}
_NEW_SPAN = 0.8, 1.25  # a factor that changes by more is meant for another unit or decimal point


class FeedChannel(Channel):
    role = "scale"

    def __init__(self, source: Source, settings: FeedSettings, *, twin: bool = False) -> None:
        super().__init__(source, Watches(source.name, settings.detectors, "signal_change", None))
        self.settings, self.twin = settings, twin
        self._estimation = Estimation(self.name, settings)
        self.total = self._estimation.total
        self._alarms = FeedAlarms(settings)
        self._rescaling = Rescaling()
        self._speed: SignalChannel | None = None
        self._withheld = False  # the latest reading
        self._now_s = self._reading_kg = 0.0
        self._watched_s = -math.inf
        self._learned: dict[str, Any] = {}  # what the estimator told at the last step
        self._doubt = ""  # in words, while the estimator does not believe the reading
        self._test_flow_kg_h = self._test_until_s = 0.0
        self._reason = Reason.SILENT
        self._first_kg: float | None = None
        self._speed_is_false = False
        self._moved = False  # the reading, since the start
        self._asked = False  # an operator has had it start anew, and it has no feed factor yet

    def follow(self, speed: SignalChannel | None) -> None:
        self._speed = speed

    def begin(self, now_s: float) -> None:
        super().begin(now_s)
        self._now_s = now_s

    def reconfigure(self, new: FeedChannel) -> None:
        """Take the settings of a channel that was just built. A new limit spares the estimator."""
        old, settings, method = self.settings, new.settings, self._method
        speed = self._speed
        self.watches.reconfigure(settings.detectors)
        self._alarms.reconfigure(settings)
        keys = ("method", "delay_s", "rig", "speed", "refill")
        same = [key for key in keys if getattr(old, key) == getattr(settings, key)]
        if speed and new._speed and speed.meaning != new._speed.meaning:
            same = [key for key in same if key != "speed"]
        self.settings, self.twin, self._speed = settings, new.twin, new._speed
        if len(same) < len(keys):
            self.finish(self.between_steps)
            memory = self._estimation.memory()
            if memory:
                memory = self._usable(memory, SAME, method, speed.meaning if speed else None)
            self._estimation.reconfigure(settings, memory, same)

    def step(self, now_s: float, inputs: Inputs, out: Output) -> None:
        self._now_s, settings, estimation = now_s, self.settings, self._estimation
        readings = inputs.readings.get(self.name, ())
        out.rows += [make(Row, ("readings", self.name, reading)) for reading in readings]
        if follows := settings.speed or settings.refill:
            estimation.add(
                *(out.samples.get(n or "", ()) for n in (settings.speed, settings.refill))
            )
        first = len(out.rows)
        for time_s, reading_kg in self.freshness.valid(readings):
            if follows:
                estimation.catch_up(time_s)
            self._weigh(time_s, reading_kg, out)
        if follows:  # or they would pile up while the scale is lost
            estimation.catch_up(now_s - self.freshness.invalid_after_s)
        if self.watches:
            self._watch_residuals(out.rows[first:], out)
        if fault := self._rescaling.fault:
            self.freshness.judge(now_s, fault, "rescaled")
        self.quality, self._reason = self._judge_flow(now_s)
        self._ask_estimator(now_s, out)
        if 0 < self._test_until_s <= now_s:
            self._test_until_s = 0.0
            out.events.append(Event(now_s, now_s, self.name, "", "loop_check", "ended"))

    def finish(self, out: Output) -> None:
        first = len(out.rows)
        self._estimation.flush(out)
        self._watch_residuals(out.rows[first:], out)

    def restart(self) -> None:
        self._reason = Reason.FAULT
        self._alarms.forget_feeder()
        self._estimation.restart()

    def accept(self) -> str:
        words = self._accepted(self._doubt)
        self._rescaling, self._doubt = Rescaling(), ""
        self.total.ledger.close()
        self._estimation.restart()
        self._take_as_well()
        return f"{words}; what burned meanwhile is not counted"

    def relearn(self) -> str:
        """Take the line as healthy. Only a bridging one's flow is interrupted by that."""
        if Fault.BRIDGING in self._estimation.estimator.faults:
            self.finish(self.between_steps)
            self._estimation.restart()
        self.watches.relearn()
        self._take_as_well()
        return "learning a new baseline"

    @property
    def relearns_unasked(self) -> bool:
        factor = self._estimation.estimator.feed_factor
        return not (self._asked or (factor and factor.kg_h))

    def rules_out(self, kind: str, now_s: float) -> bool:
        good, speed = self.quality is Quality.GOOD, self._speed
        with_speed = bool(speed and speed.quality in USABLE and not self._speed_is_false)
        match kind:
            case "frozen":
                watched = self.settings.rig.detect_frozen
                return self.freshness.quality(now_s) in USABLE and (self._moved or not watched)
            case "implausible" | "flow_unknown" | "contact_fault":
                return good
            case "speed_fault":
                return not speed or (good and with_speed)
            case "bridging" if self.needs_relearn and speed:
                return False
        return super().rules_out(kind, now_s) or (
            self.quality in USABLE
            and self._alarms.rules_out(kind, self._estimation.latest, with_speed=with_speed)
        )

    def quantities(self) -> dict[str, float]:
        latest = self._estimation.latest
        return {"flow_kg_h": latest.flow_kg_h, "mass_kg": latest.mass_kg}

    def start_loop_check(self, now_s: float, flow_kg_h: float, seconds: float) -> None:
        self._test_flow_kg_h = flow_kg_h
        self._test_until_s = now_s + seconds if seconds else 0.0

    def save(self) -> dict[str, Any]:
        now_s, memory = self._now_s, self._estimation.memory()
        saved = SavedFeed(
            self.coding,
            self._rescaling.save(now_s),
            self._method,
            memory and memory.shifted(-now_s),
            self.freshness.rescaled,
            meaning=self.meaning,
            speed_meaning=self._speed.meaning if self._speed else None,
            nearly_empty=self._alarms.save(now_s),
            needs_relearn=self.needs_relearn,
        )
        return dict(msgspec.to_builtins(saved, enc_hook=float))

    def restore(
        self, saved: Mapping[str, Any], outage_s: float | None = None, now_s: float = 0.0
    ) -> None:
        kept, self._now_s = msgspec.convert(saved, SavedFeed), now_s
        self.needs_relearn = kept.needs_relearn and not self._asked
        scale = self.conversion_from(kept.meaning, kept.coding)
        new_span = scale is not None and _NEW_SPAN[0] < scale.gain < _NEW_SPAN[1]
        if kept.rescaled and not new_span:  # the new settings give the old masses again
            scale = SAME
        elif kept.rescaling.ratio != 1 or (scale == SAME and self._rescaling.changed_s is None):
            self._rescaling.restore(kept.rescaling, now_s, outage_s)
        if scale != SAME:
            self.total.forget_mass()
        if scale is None or scale.gain <= 0:
            self.journal(now_s, "state_lost", "it learns its scale anew, as that has changed")
            return
        self._alarms.restore(kept.nearly_empty, scale, now_s)
        needed = self._estimation.latest.quality not in USABLE  # a slow disk may make this late
        if needed and kept.learned:
            memory = self._usable(kept.learned, scale, kept.method, kept.speed_meaning)
            self._estimation.restart(memory.shifted(None if outage_s is None else now_s - outage_s))

    def state(self, now_s: float) -> ScaleState:
        latest, common = self._estimation.latest, self._common_state(now_s)
        if latest.time_s > NOTHING_YET.time_s:
            measured_s = self._rescaling.changed_s if latest.reason is Reason.FROZEN else None
            common["age_s"] = max(0.0, now_s - min(latest.time_s, measured_s or math.inf))
        testing = self._test_until_s > now_s
        if testing:
            common["quality"] = Quality.TEST
        speed, usable = self._speed, self.quality in USABLE
        unknown = self.quality is Quality.INVALID or self._withheld
        return ScaleState(
            **common,
            **self._learned,
            method=self.settings.method,
            stage=Stage.UNKNOWN if unknown else latest.stage,
            reading_kg=float(self._reading_kg if self._withheld else latest.reading_kg),
            mass_kg=float(latest.mass_kg),
            flow_kg_h=self._test_flow_kg_h if testing else float(latest.flow_kg_h),
            flow_sd_kg_h=0.0 if testing else float(latest.flow_sd_kg_h),
            total_kg=float(self.total.shown_kg),
            time_to_empty_s=_plain(self._alarms.time_to_empty_s(latest)) if usable else None,
            noise_kg=self._estimation.noise_kg,
            twin=self.twin,
            test_left_s=self._test_until_s - now_s if testing else 0.0,
            fault=self.freshness.fault or self._doubt,
            speed_signal=self.settings.speed or "",
            speed=speed.value if speed and speed.quality in USABLE else None,
            speed_unit=speed.unit if speed else "",
            reason=Reason.TEST if testing else self._reason,
        )

    @property
    def _method(self) -> str:
        return f"{self.settings.method} {self._speed.coding if self._speed else ''}"

    def _take_as_well(self) -> None:
        self.needs_relearn, self._asked, self._moved = False, True, True
        self._alarms.take_as_well()

    def _usable(
        self, memory: Memory, scale: Conversion, method: str, speed_meaning: Meaning | None
    ) -> Memory:
        """A feed factor holds only for its method, and for a speed in proportion to its own."""
        name, _, speed_coding = method.partition(" ")
        speed = None if speed_coding else SAME
        if speed_coding and self._speed:
            speed = self._speed.conversion_from(speed_meaning, speed_coding)
            if speed == SAME and speed_coding != self._speed.coding:
                speed = None  # a new unit alone means that the PLC or the drive was changed
        if speed and not speed.shift and name == self.settings.method:
            return converted(memory, scale, speed)
        why = "its speed" if name == self.settings.method else "its method"
        self.journal(self._now_s, "state_lost", f"it learns its usual flow anew, as {why} changed")
        return converted(memory, scale, None)

    def _weigh(self, time_s: float, reading_kg: float, out: Output) -> None:
        estimation, self._reading_kg = self._estimation, reading_kg
        flow_kg_h = estimation.latest.flow_kg_h
        if not self._moved:
            self._moved = self._first_kg not in (None, reading_kg)
            self._first_kg = reading_kg
        self._withheld = not self._rescaling.believes(time_s, reading_kg, flow_kg_h)
        if self._withheld:
            quality = Quality.INVALID if self._rescaling.fault else self._judge_flow(time_s)[0]
            estimation.withhold(time_s, reading_kg, quality, out)
        else:
            estimation.weigh(time_s, reading_kg, out)

    def _judge_flow(self, now_s: float) -> tuple[Quality, Reason]:
        """The estimator has judged the readings that it had. What came since can only lower it."""
        latest, freshness = self._estimation.latest, self.freshness
        link = freshness.quality(now_s)
        if link is Quality.INVALID:
            faulty = Reason.RESCALED if freshness.rescaled else Reason.FAULT
            return link, faulty if freshness.fault and not freshness.lost(now_s) else Reason.SILENT
        if self._withheld:
            return (
                Quality.HELD if latest.quality is Quality.GOOD else latest.quality,
                Reason.RESCALED,
            )
        # A delay holds estimates back, and after a gap it first lets out those from before it.
        if now_s - latest.time_s - self.settings.delay_s > freshness.invalid_after_s:
            return Quality.WARMING, Reason.WARMING
        if link is Quality.HELD and not latest.reason:
            return link, Reason.LATE
        return latest.quality, latest.reason

    def _ask_estimator(self, now_s: float, out: Output) -> None:
        """Read the estimator's properties here only, where an exception restarts it."""
        estimation, estimator = self._estimation, self._estimation.estimator
        estimation.noise_kg = float(estimator.noise_kg)
        self._learned = {
            "screws_hz": tuple(map(float, estimator.screws_hz)),
            "response_s": _plain(estimator.response_s),
        }
        if factor := estimator.feed_factor:
            self._asked = self._asked and not factor.kg_h
            measured = self.quality is Quality.GOOD or factor.quality is not Quality.GOOD
            self._learned["feed_factor"] = float(factor.kg_h)
            self._learned["feed_factor_sd"] = float(factor.sd_kg_h)
            self._learned["feed_factor_quality"] = factor.quality if measured else Quality.HELD

        faults, found = estimator.faults, {}
        self._speed_is_false = Fault.SPEED in faults
        if self.quality in USABLE:
            bridging = faults.get(Fault.BRIDGING)
            found = self._alarms.find(now_s, estimation.latest, estimation.noise_kg, bridging)
        self._doubt, latest = "", estimation.latest
        if self._reason is latest.reason or self.quality is not Quality.INVALID:
            found |= {alarm: faults[fault] for fault, alarm in _ALARMS.items() if fault in faults}
            self._doubt = faults.get(Fault.FROZEN, "")
            if latest.reason is Reason.IMPLAUSIBLE:
                self._doubt = found["implausible"] = f"it reads {figure(latest.reading_kg)} kg"
            elif latest.quality is Quality.INVALID and not self._doubt:
                found["flow_unknown"] = f"reason: {latest.reason}"
        for kind, detail in found.items():
            out.conditions.present[kind, self.name] = detail

    def _watch_residuals(self, rows: Iterable[Row], out: Output) -> None:
        for row in (EstimateRow._make(each.values) for each in rows):
            if row.time_s - self._watched_s > self.freshness.invalid_after_s:
                self.watches.outage()
            self._watched_s = row.time_s
            if row.quality is not Quality.GOOD:
                self.watches.gap()
            elif not row.outlier:
                residual_kg = row.reading_kg - row.mass_kg
                self.watches.take_samples(np.array([row.time_s]), np.array([residual_kg]), out)


def _plain(number: float | None) -> float | None:
    """A method may give numpy's floats, which cannot be sent as JSON."""
    return None if number is None else float(number)
