"""Runs a feed line's estimator: its inputs in time order, its rows, its total and its memory."""

import logging
import math
from collections import deque
from collections.abc import Iterable
from operator import itemgetter
from typing import Any

from msgspec import Struct

from agent.loop.settings import FeedSettings
from agent.loop.step import EstimateRow, Output, Row, Sample, make
from agent.loop.total import Total
from agent.values import Event, Quality, Reason, Stage
from detectors.massflow.base import Estimator, Update
from detectors.massflow.ledger import OUTAGE_KINDS
from detectors.massflow.methods import create_estimator

Followed = tuple[float, str, float | None]  # a time, "speed" or "refill", and the value

_NO_FACTOR = (None, None, None)

log = logging.getLogger(__name__)


NOTHING_YET = EstimateRow(
    -math.inf, 0, 0, 0, 0, 0, Stage.UNKNOWN, Quality.WARMING, outlier=False, reason=Reason.WARMING
)


def give(estimator: Estimator, time_s: float, kind: str, value: float | None) -> None:
    if kind == "speed":
        estimator.update_speed(time_s, value)
    else:
        estimator.update_refill(time_s, None if value is None else value != 0)


class Memory(Struct, frozen=True):
    """What an estimator had learned by its last reading."""

    learned: dict[str, Any]
    time_s: float | None  # of that reading, if known; once saved, counted from the save

    def shifted(self, by_s: float | None) -> Memory:
        time_s = None if by_s is None or self.time_s is None else self.time_s + by_s
        return Memory(self.learned, time_s)


class Estimation:
    def __init__(self, name: str, settings: FeedSettings) -> None:
        self.total, self.latest = Total(), NOTHING_YET
        self.noise_kg = 0.0  # as of the last step
        self.speed: float | None = None  # at the latest reading
        self._name, self._settings = name, settings
        self._waiting: deque[Followed] = deque()  # for their reading
        self._given: dict[str, float | None] = {}  # the latest speed and contact
        self._given_s = -math.inf
        self._start()

    def add(self, speeds: Iterable[Sample], contacts: Iterable[Sample]) -> None:
        samples = [(time_s, "speed", value) for time_s, value in speeds]
        samples += [(time_s, "refill", value) for time_s, value in contacts]
        self._waiting = deque(sorted([*self._waiting, *samples], key=itemgetter(0)))

    def catch_up(self, time_s: float) -> None:
        """Give the estimator the speeds and contacts up to then. A late one is taken as current."""
        waiting = self._waiting
        while waiting and waiting[0][0] <= time_s:
            sample_s, kind, value = waiting.popleft()
            self._given_s, self._given[kind] = max(sample_s, self._given_s), value
            if self._fed:
                give(self.estimator, self._given_s, kind, value)
        self.speed = self._given.get("speed")

    def weigh(self, time_s: float, reading_kg: float, out: Output) -> None:
        if not self._fed:
            self._begin(time_s)
        self._read_s = self._given_s = time_s
        self._speeds.append(self.speed)
        self._record(self.estimator.update(time_s, reading_kg), out)

    def flush(self, out: Output) -> None:
        self._record(self.estimator.flush(), out)

    def withhold(self, time_s: float, reading_kg: float, quality: Quality, out: Output) -> None:
        """Store a row for a distrusted reading, with the last trusted estimate's numbers."""
        if self._speeds:
            self.flush(out)
        _, _, mass_kg, flow_kg_h, sd_kg_h, *_ = self.latest
        numbers = (time_s, reading_kg, mass_kg, flow_kg_h, sd_kg_h, self.total.kg)
        row = EstimateRow(
            *numbers, Stage.UNKNOWN, quality, False, speed=self.speed, reason=Reason.RESCALED
        )
        out.rows.append(Row("estimates", self._name, row))

    def restart(self, memory: Memory | None = None) -> None:
        """Go on with a new estimator. The total bridges the time until it is good."""
        self.total.new_estimator()
        self.latest = self.latest._replace(
            stage=Stage.UNKNOWN, quality=Quality.WARMING, reason=Reason.WARMING
        )
        self._start(memory)

    def reconfigure(self, settings: FeedSettings, memory: Memory | None, same: list[str]) -> None:
        """The last "speed" and "refill" stay in force if they are named in `same`."""
        self._waiting = deque(sample for sample in self._waiting if sample[1] in same)
        self._given = {kind: value for kind, value in self._given.items() if kind in same}
        self._settings, self.speed = settings, self._given.get("speed")
        self.restart(memory)

    def memory(self) -> Memory | None:
        return Memory(self.estimator.save(), self._read_s) if self._fed else self._memory

    def _start(self, memory: Memory | None = None, now_s: float | None = None) -> None:
        settings = self._settings
        self.estimator = create_estimator(
            settings.method, settings.delay_s, settings.rig, self.total.ledger
        )
        self._speeds: deque[float | None] = deque()  # one for each estimate still to come
        self._memory, self._fed, self._read_s = memory, False, -math.inf
        if memory:
            age_s = None if now_s is None or memory.time_s is None else now_s - memory.time_s
            try:
                self.estimator.restore(memory.learned, age_s)
            except Exception as error:  # it can learn again
                log.warning("%s: what its method had learned is unusable: %r", self._name, error)
                self._start()

    def _begin(self, time_s: float) -> None:
        """At the first reading, restore the memory again: only now is the outage's length known."""
        if self._memory:
            self._start(self._memory, time_s)
        self._fed = True
        for kind, value in self._given.items():
            give(self.estimator, time_s, kind, value)

    def _record(self, update: Update, out: Output) -> None:
        (estimates, findings), total, estimator = update, self.total, self.estimator
        factor, sd, factor_quality = estimator.feed_factor or _NO_FACTOR
        for estimate in estimates:
            time_s, kg, mass_kg, flow_kg_h, sd_kg_h, counted_kg, stage, quality, outlier = estimate
            if not math.isfinite(mass_kg + flow_kg_h + sd_kg_h + counted_kg):
                raise ArithmeticError("the estimate is not a number")
            total.count(estimate, self.noise_kg)
            total_kg = total.since_reset(counted_kg if self._settings.delay_s else total.ledger.kg)
            reason = Reason.NONE if quality is Quality.GOOD else estimate.reason
            cells = time_s, kg, mass_kg, flow_kg_h, sd_kg_h, total_kg, stage, quality, outlier
            more = factor, sd, factor_quality, self._speeds.popleft(), estimator.response_s, reason
            self.latest = make(EstimateRow, cells + more)
            out.rows.append(make(Row, ("estimates", self._name, self.latest)))
        for onset_s, detected_s, kind, detail in findings:
            times = float(onset_s), float(detected_s)
            detector = "" if kind in OUTAGE_KINDS else self._settings.method
            out.events.append(Event(*times, self._name, detector, kind, detail))
