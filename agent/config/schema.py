"""The configuration's sections. Each field is a key: see docs/reference/configuration.md."""

import dataclasses
import os
import re
import socket
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from agent.alarms.table import ALARMS, MOMENTARY_ALARMS, AlarmKind
from agent.config.sections import FormulaSection, ScaleSection, Section, SignalSection
from agent.config.sections import ScaleConfig as ScaleConfig  # released under this module's name
from agent.config.sections import SignalConfig as SignalConfig
from agent.forward.settings import MetricsSettings, MqttSettings, NotifySettings, WebSettings
from agent.loop.settings import PressureSettings
from agent.registers.layout import MAX_CHANNELS, MAX_SIGNALS, MAX_SOMS
from agent.store.settings import StoreConfig as StoreConfig
from agent.values import Priority
from agent.wording import suggestion
from drivers.daq.settings import DaqChannel
from drivers.daq.source import Daq
from drivers.modbus.profiles import Profile
from drivers.modbus.source import Polled as Polled
from drivers.plc.push import PushSettings
from drivers.plc.server import ServerSettings
from drivers.plc.source import Written
from drivers.settings import check_range, only
from drivers.source import Claim, Meaning, SourceSettings

MAX_STEP_S = 4.0  # a longer step would delay the commits
FORWARDER_SECTIONS = ("mqtt", "metrics", "notify", "web")  # the agent itself reads none of them

_NAME = re.compile(r"\w[\w -]{0,39}")  # no dot or slash, which join a name to a quantity
_ROOM = {"signals": MAX_SIGNALS, "soms": MAX_SOMS}


@dataclass(frozen=True, kw_only=True)
class PressureConfig(DaqChannel, PressureSettings):
    def __post_init__(self) -> None:
        DaqChannel.__post_init__(self)
        PressureSettings.__post_init__(self)


@dataclass(frozen=True, kw_only=True)
class DaqConfig(Daq):
    channels: tuple[PressureConfig, ...]


@dataclass(frozen=True, kw_only=True)
class SomConfig:
    model: Path


@dataclass(frozen=True, kw_only=True)
class PushConfig(PushSettings):
    blocks: tuple[Literal["scales", "pressures", "signals", "soms", "feeders"], ...] = ("scales",)


@dataclass(frozen=True, kw_only=True)
class PlcConfig:
    server: ServerSettings | None = None
    push: PushConfig | None = None


@dataclass(frozen=True, kw_only=True)
class AlarmConfig:
    """Overrides for one kind in the table of alarms."""

    priority: Priority | None = None
    on_delay_s: float | None = None
    off_delay_s: float | None = None
    enabled: bool | None = None

    def __post_init__(self) -> None:
        check_range("on_delay_s", self.on_delay_s or 0, 0)
        check_range("off_delay_s", self.off_delay_s or 0, 0)


@dataclass(frozen=True, kw_only=True)
class Config:
    name: str = field(default_factory=socket.gethostname)  # of the rig
    data_dir: Path = Path("data")
    step_s: float = 1.0
    alarm_grace_s: float = 10.0
    max_memory_mb: float = 256.0
    links: dict[str, dict[str, Any]] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=dict)
    scales: dict[str, ScaleSection] = field(default_factory=dict)
    daqs: dict[str, DaqConfig] = field(default_factory=dict)
    signals: dict[str, SignalSection | FormulaSection] = field(default_factory=dict)
    soms: dict[str, SomConfig] = field(default_factory=dict)
    plc: PlcConfig = field(default_factory=PlcConfig)
    store: StoreConfig = field(default_factory=StoreConfig)
    alarms: dict[str, AlarmConfig] = field(default_factory=dict)
    mqtt: MqttSettings | None = None
    metrics: MetricsSettings | None = None
    notify: NotifySettings | None = None
    web: WebSettings | None = None

    def __post_init__(self) -> None:
        if not (self.name.strip() and self.name.isprintable() and len(self.name) <= 64):
            raise ValueError('name: give the rig a name of up to 64 characters, such as "pilot1"')
        check_range("step_s", self.step_s, 0.1, MAX_STEP_S)
        check_range("alarm_grace_s", self.alarm_grace_s, 0)
        check_range("max_memory_mb", self.max_memory_mb, 100)
        for kind in sorted(self.alarms.keys() - ALARMS):
            raise ValueError(f"alarms.{kind}: there is no such alarm; {suggestion(kind, ALARMS)}")
        for kind in self.alarms.keys() & MOMENTARY_ALARMS:
            if self.alarms[kind].on_delay_s:
                raise ValueError(f"alarms.{kind}.on_delay_s: it would never be raised; remove this")
        self._check_names()
        self._check_other_names()
        self._check_ports()
        self._check_written()

    @property
    def polled(self) -> dict[str, Section]:
        """All that give a reading every `poll_s`, whether we ask for it or not."""
        order = self.plc.server.word_order if self.plc.server else "ABCD"
        sections: dict[str, Section] = dict(self.scales)
        sections |= {name: s for name, s in self.signals.items() if isinstance(s, Section)}
        earlier: Counter[tuple[str, str]] = Counter()
        for name, section in sections.items():
            kind = section.group, section.source
            sections[name] = section.placed(section.group, earlier[kind], order)
            earlier[kind] += 1
        return sections

    @property
    def formulas(self) -> dict[str, FormulaSection]:
        return {name: s for name, s in self.signals.items() if isinstance(s, FormulaSection)}

    @property
    def sections(self) -> dict[str, SourceSettings]:
        """All that have a source."""
        return {**self.polled, **self.daqs}

    @property
    def written(self) -> dict[str, Written]:
        """The scales and signals that the PLC writes."""
        return {name: each for name, each in self.polled.items() if isinstance(each, Written)}

    @property
    def written_signals(self) -> list[str]:
        """In the order of their registers."""
        return [name for name, signal in self.signals.items() if isinstance(signal, Written)]

    def written_coding(self, name: str) -> Profile:
        return self.written[name].coding()

    @property
    def meanings(self) -> dict[str, Meaning]:
        """What the numbers mean, of each channel that has a source."""
        sections = self.sections.items()
        meanings = {k: v for name, each in sections for k, v in each.meanings(name).items()}
        units = dict.fromkeys(self.scales, "kg") | {n: s.unit for n, s in self.signals.items()}
        return {n: dataclasses.replace(m, unit=units.get(n, m.unit)) for n, m in meanings.items()}

    @property
    def sources(self) -> dict[str, object]:
        """For each channel with a source, a value that is equal while it is read the same way."""
        sources: dict[str, object] = {
            name: (section.meanings(name), section.poll_s) for name, section in self.polled.items()
        }
        for daq in self.daqs.values():
            for place, channel in zip(daq.positions, daq.channels, strict=True):
                wiring = only(DaqChannel, channel)
                sources[channel.name] = daq.device, daq.protocol, daq.rate_hz, place, wiring
        return sources

    @property
    def channel_names(self) -> dict[str, list[str]]:
        """By group, in the order of the registers."""
        return {
            "scales": list(self.scales),
            "pressures": [channel.name for daq in self.daqs.values() for channel in daq.channels],
            "signals": list(self.signals),
            "soms": list(self.soms),
        }

    @property
    def twins(self) -> dict[str, str]:
        """Each scale that reads the same registers of an earlier one, with a warning."""
        firsts: dict[str, str] = {}
        remedy = "so the sum of all lines is invalid; check its host and unit_id"
        return {
            name: f"it reads the same scale as {first}, {remedy}"
            for name, scale in self.scales.items()
            if (first := firsts.setdefault(scale.meanings(name)[name].origin, name)) != name
        }

    @property
    def alarm_kinds(self) -> dict[str, AlarmKind]:
        def changed(kind: str) -> AlarmKind:
            given = vars(self.alarms.get(kind, AlarmConfig())).items()
            return dataclasses.replace(ALARMS[kind], **{k: v for k, v in given if v is not None})

        return {kind: changed(kind) for kind in ALARMS}

    def _check_names(self) -> None:
        seen: set[str] = set()
        # A DAQ may be named after its own channel.
        daqs = [n for n, daq in self.daqs.items() if n not in (c.name for c in daq.channels)]
        for group, names in (*self.channel_names.items(), ("daqs", daqs)):
            key = group.replace("pressures", "daqs")
            if len(names) > (most := _ROOM.get(group, MAX_CHANNELS)):
                raise ValueError(f"{key}: the registers have room for {most}, not {len(names)}")
            for name in names:
                _check_name(key, name)
                if name in seen:
                    raise ValueError(f"{key}: the name {name!r} is used twice; change one")
                seen.add(name)

    def _check_other_names(self) -> None:
        """A bed may be named after a DAQ, but formulas and orders must tell both from a channel."""
        channels = {name for names in self.channel_names.values() for name in names}
        named = {f"constants.{name}": name for name in self.constants}
        for daq_name, daq in self.daqs.items():
            taps = ((index, tap.bed) for index, tap in enumerate(daq.channels))
            named |= {f"daqs.{daq_name}.channels[{i}].bed": b for i, b in taps if b is not None}
        for key, name in named.items():
            _check_name(key, name)
            if name in channels:
                raise ValueError(f"{key}: {name!r} is the name of a channel too; change one")

    def _key_of(self, name: str) -> str:
        group = "scales" if name in self.scales else "signals" if name in self.signals else "daqs"
        return f"{group}.{name}"

    def _check_written(self) -> None:
        server = self.plc.server
        for name in self.written:
            if server is None:
                problem = "the PLC needs a [plc.server] to write to"
                raise ValueError(f"{self._key_of(name)}.source: {problem}")
            if not (server.device or server.local or server.allowed_clients):
                remedy = 'give the PLC\'s address, as in allowed_clients = ["192.168.0.10"]'
                problem = f"missing, so anyone on the network could write {name}"
                raise ValueError(f"plc.server.allowed_clients: {problem}; {remedy}")

    def _claims(self) -> Iterator[tuple[str, Claim]]:
        for name, section in self.sections.items():
            yield from ((self._key_of(name), claim) for claim in section.claims)
        if self.plc.server and self.plc.server.device:
            yield "plc.server", Claim("device", self.plc.server.device)
        if push := self.plc.push:
            yield "plc.push", Claim("device", push.device) if push.device else push.claims[0]

    def _check_ports(self) -> None:
        firsts: dict[str, Claim] = {}
        for key, claim in self._claims():
            port = os.path.realpath(claim.port) if claim.key == "device" else claim.port
            if (first := firsts.setdefault(port, claim)) is claim:
                continue
            if None in (first.shared_as, claim.shared_as):
                problem = f"{claim.port} is used twice; it needs its own port"
                raise ValueError(f"{key}.{claim.key}: {problem}")
            if first.shared_as != claim.shared_as:
                remedy = "give them the same device, baud, parity and stop_bits"
                raise ValueError(f"{key}.{claim.key}: other units share {claim.port}; {remedy}")
        for name, scale in self.scales.items():
            if self.plc.push and self.plc.push.label == scale.label:
                remedy = "give the PLC's host, port and unit_id"
                raise ValueError(f"plc.push: this would write into the scale {name}; {remedy}")


def _check_name(key: str, name: str) -> None:
    if not _NAME.fullmatch(name):
        remedy = "use up to 40 letters, digits, spaces, _ and -"
        raise ValueError(f"{key}: {name!r} will not do as a name; {remedy}")
