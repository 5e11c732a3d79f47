"""The source "text": one scale on its own port."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Literal

from drivers.balance.decoder import PROOF_LINES, Decoder, Weighed
from drivers.balance.protocols import PROTOCOLS, ProtocolName
from drivers.endpoint import Connection, Endpoint
from drivers.inbox import Inbox
from drivers.readings import Clock, Fault, FaultKind, LinkHealth, Reading
from drivers.scaling import implausible, scaled
from drivers.serial_port import PORT_ERRORS, DataBits, Parity
from drivers.settings import given
from drivers.source import INBOX_READINGS, Claim, Drained, Meaning, ReadingSettings, Source, thinned
from drivers.units import KG_PER_UNIT, DisplayUnit
from drivers.worker import Worker

_REST_S = 0.15  # after a reply that gave nothing, before asking again; a Kern needs 0.1
_RETRY_S = 0.5  # for a port that is missing
_REOPEN_S = 3.0  # a stalled USB port and a half-open connection are silent, and give no error
_LOOK_S = 0.2  # at the time, and at whether to stop


class BalanceSource(Source["Balance"]):
    """It always listens, and asks only a scale that does not print by itself.

    On a Sartorius, the request can switch that printing off.
    """

    def __init__(self, sections: Mapping[str, Balance], clock: Clock) -> None:
        self.configure(sections)
        self.worker = Worker(f"reader of {self._settings.label}", self._run)
        self._clock, self._stopping = clock, self.worker.stopping
        self._decoder = Decoder(self._settings.protocol, self._settings.unit)
        self._inbox: Inbox[Reading] = Inbox(INBOX_READINGS)  # in kg, before our own scaling
        self._counts: Counter[str] = Counter()
        self._up = False
        self._problem: tuple[str, float | None] = ("", None)
        self._last: Weighed | None = None
        self._reply_ms: float | None = None
        self._worst_reply_ms: float | None = None
        self._origin_s = self._answered_s = self._heard_s = 0.0
        self._asked_s: float | None = None  # while a request waits for its answer
        self._unasked_s = -math.inf  # when it last printed by itself

    def configure(self, sections: Mapping[str, Balance]) -> None:
        ((self._name, self._settings),) = sections.items()

    def start(self, origin_s: float) -> None:
        self._origin_s = origin_s
        super().start(origin_s)

    def drain(self) -> Drained:
        readings = thinned(self._inbox.drain(), self._settings.poll_s)
        return Drained({self._name: [self._scaled(reading) for reading in readings]})

    def health(self) -> dict[str, LinkHealth]:
        bug, last = self.worker.problem if self.worker else "", self._last
        problem, problem_s = (bug, self._clock()) if bug else self._problem
        dropped = {"dropped": self._inbox.dropped} if self._inbox.dropped else {}
        link = LinkHealth(
            address=self._settings.label,
            up=self._up and not bug,
            problem=problem,
            problem_s=problem_s,
            counts=dict(self._counts) | dropped,
            reply_ms=self._reply_ms,
            worst_reply_ms=self._worst_reply_ms,
            resolution=last.step_kg * abs(self._settings.factor) if last else None,
            last_line=last.line if last else "",
        )
        return {self._name: link}

    def accept(self, name: str) -> None:
        if name == self._name:
            self._decoder.accept()

    def save(self) -> dict[str, Any]:
        """The unit, which a scale may not name again before its hopper stands still."""
        unit, decimals = self._decoder.named
        return {} if decimals is None else {f"unit/{self._name}": [self._key, unit, decimals]}

    def restore(self, state: Mapping[str, Any]) -> None:
        match state.get(f"unit/{self._name}"), self._decoder.named:
            case [key, str(unit), int(decimals)], (_, None) if key == self._key:
                self._decoder.named = unit, decimals

    @property
    def _key(self) -> str:
        """It changes when the configuration is corrected, and the unit is then learned anew."""
        return f"{self._settings.label} {self._settings.protocol} {self._settings.unit}"

    def _scaled(self, reading: Reading) -> Reading:
        if reading.value is None:
            return reading
        kg = scaled(reading.value, *self._settings.scaling)
        fault = implausible(kg, self._settings.plausible)
        return Reading(reading.time_s, None if fault else kg, fault)

    def _run(self) -> None:
        self._answered_s = self._heard_s = self._clock()
        while not self._stopping.is_set():
            settings = self._settings
            try:
                with closing(settings.connect()) as connection:
                    self._follow(connection)
            except PORT_ERRORS as error:
                self._fail(settings.endpoint.describe_error(error, "its TCP server mode"))
                self._counts["unreachable"] += 1
                self._stopping.wait(_RETRY_S)
            self._decoder.pause()

    def _follow(self, connection: Connection) -> None:
        """Until it has long been silent."""
        due_s = opened_s = self._clock()
        self._asked_s, tries = None, 0
        while not self._stopping.is_set():
            settings, now_s = self._settings, self._clock()
            quiet_s = now_s - self._heard_s
            if min(quiet_s, now_s - opened_s) > settings.silence_s + _REOPEN_S:
                return
            # Asking again spares the first lines, or a damaged one, a whole poll each.
            in_vain = self._asked_s is not None and self._asked_s < self._heard_s
            if settings.asks and in_vain and quiet_s >= _REST_S and tries < PROOF_LINES:
                tries = self._ask(connection, tries)
            if settings.asks and now_s >= due_s:
                periods = math.floor((now_s - self._origin_s) / settings.poll_s) + 1
                due_s = self._origin_s + periods * settings.poll_s
                awaited = self._asked_s is not None and now_s - self._asked_s <= settings.timeout_s
                if not awaited and now_s - self._unasked_s > settings.poll_s / 2:
                    tries = self._ask(connection, 0)
            wait_s = min(due_s - now_s, _LOOK_S) if settings.asks else _LOOK_S
            self._listen(connection, wait_s)

    def _ask(self, connection: Connection, tries: int) -> int:
        connection.write(PROTOCOLS[self._settings.protocol].request)
        self._asked_s = self._clock()
        return tries + 1

    def _listen(self, connection: Connection, wait_s: float) -> None:
        settings, data = self._settings, connection.read(wait_s)
        now_s = self._clock()
        if data:
            self._heard_s, self._up = now_s, True
            self._take(self._decoder.hear(data, now_s), now_s)
        elif now_s - self._heard_s > settings.timeout_s:
            if fault := self._decoder.pause():
                self._take([fault], now_s)
            if now_s - self._heard_s > settings.poll_s + settings.timeout_s:
                self._fail(f"nothing came from {settings.label}; {settings.remedy_for_silence}")

    def _take(self, outcomes: Sequence[Weighed | Fault], now_s: float) -> None:
        """A damaged line is like a missed poll, and a fault only if no good one follows in time."""
        reading = None
        for outcome in outcomes:
            if isinstance(outcome, Weighed):
                self._last, reading = outcome, Reading(round(now_s, 4), outcome.kg)
                self._note_answer(now_s)
                continue
            garbled = outcome.kind is FaultKind.GARBLED
            self._counts["bad_lines" if garbled else "faults"] += 1
            self._problem = outcome.words if garbled else f"the scale reports: {outcome}", now_s
            if not garbled:
                self._note_answer(now_s)
            elif now_s - self._answered_s <= self._settings.poll_s + self._settings.timeout_s:
                continue
            reading = Reading(round(now_s, 4), None, outcome)
        if reading:  # the others came at the same moment, and are older
            self._inbox.put(reading)

    def _note_answer(self, now_s: float) -> None:
        self._counts["replies"] += 1
        if self._asked_s is None:
            self._unasked_s = now_s
        else:
            self._reply_ms = 1000 * (now_s - self._asked_s)
            self._worst_reply_ms = max(self._reply_ms, self._worst_reply_ms or 0)
        self._answered_s, self._asked_s = now_s, None

    def _fail(self, problem: str) -> None:
        self._up, self._problem = False, (problem, self._clock())


@dataclass(frozen=True, kw_only=True)
class Balance(ReadingSettings):
    """A serial setting that is not given is the one with which the maker ships its scales."""

    source_type = BalanceSource
    groups = ("scales",)

    protocol: ProtocolName
    listen_only: bool = False
    host: str | None = None
    port: int | None = None
    device: str | None = None
    baud: int | None = None
    data_bits: DataBits | None = None
    parity: Parity | None = None
    stop_bits: Literal[1, 2] | None = None
    unit: DisplayUnit | None = None  # of `offset`, and of lines that name none

    def __post_init__(self) -> None:
        ReadingSettings.__post_init__(self)
        if not (self.endpoint.device or self.host):
            raise ValueError("device: missing; give it, or the host and port of a serial server")
        if self.host and self.port is None:
            raise ValueError("port: missing; give that of the serial server, such as 4001")

    @property
    def endpoint(self) -> Endpoint:
        protocol = PROTOCOLS[self.protocol]
        keys: dict[str, Any] = {"baud": protocol.baud, "parity": protocol.parity}
        keys |= given(self, ("host", "port", "device", "baud", "parity", "stop_bits"))
        return Endpoint(**keys)

    def connect(self) -> Connection:
        data_bits = self.data_bits or PROTOCOLS[self.protocol].data_bits
        return Connection(self.endpoint, self.timeout_s, data_bits)

    @property
    def label(self) -> str:
        return self.device or f"{self.host}:{self.port}"

    @property
    def line(self) -> Hashable:
        return self.endpoint, self.data_bits, self.protocol, self.unit

    @property
    def claims(self) -> Sequence[Claim]:
        return [Claim("device" if self.device else "host", self.label)]

    @property
    def asks(self) -> bool:
        return bool(PROTOCOLS[self.protocol].request) and not self.listen_only

    @property
    def unit_factor(self) -> float:
        return KG_PER_UNIT[self.unit or "kg"]

    @property
    def scaling(self) -> tuple[float, float]:
        """The factor and offset, from kilograms to kilograms."""
        return self.factor, self.offset * self.unit_factor

    @property
    def remedy_for_silence(self) -> str:
        if self.asks:
            return "check the cable, protocol and baud, and that it sends without stability"
        return "check the cable and that it prints continuously; raise poll_s if it prints seldom"

    def meanings(self, name: str) -> dict[str, Meaning]:
        return {name: Meaning(self.label, (self.protocol,), *self.scaling)}
