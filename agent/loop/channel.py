"""What the channels that read a device have in common."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from agent.alarms.board import Conditions
from agent.alarms.limits import Limits
from agent.alarms.table import MOMENTARY_ALARMS
from agent.errors import InputError
from agent.fields import USABLE as USABLE
from agent.loop.conversion import SAME, Conversion
from agent.loop.freshness import Freshness
from agent.loop.step import Inputs, Output
from agent.loop.watch import Watches
from agent.values import Event, Quality
from agent.wording import figure
from drivers.source import Meaning


class Source(NamedTuple):
    """Where a channel's data comes from."""

    name: str
    link: str
    device: str
    freshness: Freshness
    coding: str = ""  # stays the same as long as the readings mean the same
    meaning: Meaning | None = None  # None for a recording


class Channel(ABC):
    role: ClassVar[str] = "channel"

    def __init__(self, source: Source, watches: Watches) -> None:
        self.name, self.link, self.device, self.freshness, self.coding, self.meaning = source
        self.watches = watches
        self.quality = Quality.INVALID
        self.between_steps = Output(Conditions())  # what a restore or a reload has to give out
        # What a standing alarm was judged against is lost, so only an operator can end that alarm.
        self.needs_relearn = False

    @abstractmethod
    def step(self, now_s: float, inputs: Inputs, out: Output) -> None:
        """Take this channel's part of the inputs, and set `quality`."""

    @abstractmethod
    def restart(self) -> None:
        """Begin afresh after `step` has thrown."""

    @abstractmethod
    def quantities(self) -> dict[str, float]:
        """The latest numbers that detectors and maps may watch."""

    @abstractmethod
    def state(self, now_s: float) -> Any:
        """What viewers and the PLC see of it."""

    def rules_out(self, kind: str, now_s: float) -> bool:
        """Whether it has evidence that a condition which it has not found is absent."""
        if kind == "device_lost":
            return self.freshness.answers(now_s)
        if kind in ("device_fault", "rescaled"):
            return self.freshness.quality(now_s) in USABLE
        return kind in MOMENTARY_ALARMS

    @property
    def relearns_unasked(self) -> bool:
        """Whether it has yet to learn what is normal, and nobody has said that the present is."""
        return False

    def explain(self, now_s: float, problems: Mapping[str, str], out: Output) -> None:
        """Raise one alarm for why it has no value, and suppress those that need one."""
        conditions = out.conditions
        conditions.unknown[self.name] = self.device
        if self.freshness.lost(now_s):
            conditions.present["device_lost", self.device] = problems.get(self.link, "no data")
        elif self.freshness.fault:
            conditions.present[self.freshness.alarm, self.name] = self.freshness.fault

    def finish(self, out: Output) -> None:  # noqa: B027 (most channels hold nothing back)
        """Output the rows that a delay still holds back."""

    def begin(self, now_s: float) -> None:
        """For a channel added by a reload: count its device's silence only from now."""
        self.freshness.wait_from(now_s)

    def accept(self) -> str:
        """Take the reading as right from now on. Returns words for the journal."""
        words = self._accepted()
        self.restart()
        return words

    def save(self) -> dict[str, Any]:
        """What must survive a restart, as plain data."""
        return {}

    def restore(  # noqa: B027
        self, saved: Mapping[str, Any], outage_s: float | None = None, now_s: float = 0.0
    ) -> None:
        """Take what `save` gave, `outage_s` ago if that is known. A slow disk may make it late."""

    def values(self) -> dict[str, float]:
        """The quantities by their full names; NaN while they cannot be trusted."""
        usable = self.quality in USABLE
        return {f"{self.name}.{k}": v if usable else math.nan for k, v in self.quantities().items()}

    @property
    def unlabelled(self) -> Meaning | None:
        """What its numbers mean, whatever their unit is called."""
        return self.meaning and dataclasses.replace(self.meaning, unit="")

    def conversion_from(self, meaning: Meaning | None, coding: object) -> Conversion | None:
        """For numbers that were saved so. Release 0.2.0 saved only the coding."""
        if meaning and self.meaning:
            return Conversion.between(meaning, self.meaning)
        return SAME if coding == self.coding else None

    def journal(self, now_s: float, kind: str, detail: str) -> None:
        """A line that goes out with the next step."""
        self.between_steps.events.append(Event(now_s, now_s, self.name, "", kind, detail))

    def _accepted(self, frozen: str = "") -> str:
        """A frozen or rescaled reading can be accepted; a fault that the device reports cannot."""
        fault = self.freshness.fault or frozen
        if not fault or (self.freshness.fault and self.freshness.alarm == "device_fault"):
            why = f"; its fault must be mended: {fault}" if fault else ""
            raise InputError(f"{self.name} has no changed reading to accept{why}")
        return f"reading accepted ({fault})"

    def _common_state(self, now_s: float) -> dict[str, Any]:
        return {
            "name": self.name,
            "link": self.link,
            "device": self.device,
            "quality": self.quality,
            "age_s": self.freshness.age_s(now_s),
            "detectors": self.watches.states(),
            "changes": self.watches.changes,
            "last_change": self.watches.last_change,
        }

    def _judge(self, limits: Limits, alarm: str, value: float, unit: str, out: Output) -> None:
        if verdict := limits.judge(value):
            side, limit = verdict
            detail = f"{figure(value)} {unit}".rstrip() + f", limit {limit:g}"
            out.conditions.present[f"{alarm}_{side}", self.name] = detail
