"""The configuration's sections. Each field is a key: see docs/reference/configuration.md."""

import dataclasses
import os
import re
import socket
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from agent.alarms.table import ALARMS, MOMENTARY_ALARMS, AlarmKind
from agent.config.polled import Polled as Polled
from agent.config.polled import ScaleConfig as ScaleConfig
from agent.config.polled import SignalConfig as SignalConfig
from agent.forward.settings import MetricsSettings, MqttSettings, NotifySettings, WebSettings
from agent.loop.settings import PressureSettings
from agent.registers.layout import MAX_CHANNELS, MAX_SOMS
from agent.store.settings import StoreConfig as StoreConfig
from agent.values import Priority
from agent.wording import suggestion
from drivers.daq.settings import DaqChannel, DaqSettings
from drivers.modbus.profiles import Profile
from drivers.plc import written
from drivers.plc.push import PushSettings
from drivers.plc.server import ServerSettings
from drivers.settings import check_range, only

MAX_STEP_S = 4.0  # a longer step would delay the commits
FORWARDER_SECTIONS = ("mqtt", "metrics", "notify", "web")  # the agent itself reads none of them

_NAME = re.compile(r"\w[\w -]{0,39}")  # no dot or slash, which join a name to a quantity


@dataclass(frozen=True, kw_only=True)
class PressureConfig(DaqChannel, PressureSettings):
    def __post_init__(self) -> None:
        DaqChannel.__post_init__(self)
        PressureSettings.__post_init__(self)


@dataclass(frozen=True, kw_only=True)
class DaqConfig(DaqSettings):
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
    scales: dict[str, ScaleConfig] = field(default_factory=dict)
    daqs: dict[str, DaqConfig] = field(default_factory=dict)
    signals: dict[str, SignalConfig] = field(default_factory=dict)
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
        self._check_ports()
        self._check_written()

    @property
    def polled(self) -> dict[str, Polled]:
        """All that give a reading every `poll_s`, whether we ask for it or the PLC writes it."""
        return {**self.scales, **self.signals}

    @property
    def written_signals(self) -> list[str]:
        """Those that the PLC writes, in the order of their registers."""
        return [name for name, signal in self.signals.items() if signal.source == "plc"]

    def written_coding(self, name: str) -> Profile:
        return dataclasses.replace(
            self.signals[name].coding(),
            address=written.FIRST_ADDRESS + written.WIDTH * self.written_signals.index(name),
            word_order=self.plc.server.word_order if self.plc.server else "ABCD",
        )

    @property
    def sources(self) -> dict[str, object]:
        """For each channel, a value that is equal exactly when it is read in the same way."""
        sources: dict[str, object] = {
            name: (polled.label, polled.coding().scaling, polled.poll_s)
            for name, polled in self.polled.items()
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
        firsts: dict[tuple[object, ...], str] = {}
        remedy = "so the sum of all lines is invalid; check its host and unit_id"
        return {
            name: f"it reads the same scale as {first}, {remedy}"
            for name, scale in self.scales.items()
            if (first := firsts.setdefault((scale.label, scale.coding().address), name)) != name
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
            if len(names) > (most := MAX_SOMS if group == "soms" else MAX_CHANNELS):
                raise ValueError(f"{key}: the registers have room for {most}, not {len(names)}")
            for name in names:
                if not _NAME.fullmatch(name):
                    remedy = "use up to 40 letters, digits, spaces, _ and -"
                    raise ValueError(f"{key}: {name!r} will not do as a name; {remedy}")
                if name in seen:
                    raise ValueError(f"{key}: the name {name!r} is used twice; change one")
                seen.add(name)

    def _check_written(self) -> None:
        server = self.plc.server
        for name in self.written_signals:
            if server is None:
                raise ValueError(f"signals.{name}.source: the PLC needs a [plc.server] to write to")
            if not (server.device or server.local or server.allowed_clients):
                remedy = 'give the PLC\'s address, as in allowed_clients = ["192.168.0.10"]'
                problem = f"missing, so anyone on the network could write {name}"
                raise ValueError(f"plc.server.allowed_clients: {problem}; {remedy}")

    def _check_ports(self) -> None:
        lines: dict[str, tuple[object, ...]] = {}
        for name, link in self.polled.items():
            line = link.line
            if link.device and lines.setdefault(os.path.realpath(link.device), line) != line:
                key = f"{'scales' if name in self.scales else 'signals'}.{name}.device"
                remedy = "give them the same device, baud, parity and stop_bits"
                raise ValueError(f"{key}: other units share {link.device}; {remedy}")
        others = {f"daqs.{name}": daq.device for name, daq in self.daqs.items()}
        others |= {f"plc.{k}": v.device for k, v in vars(self.plc).items() if v and v.device}
        users = Counter([*lines, *map(os.path.realpath, others.values())])
        for key, device in others.items():
            if users[os.path.realpath(device)] > 1:
                raise ValueError(f"{key}.device: {device} is used twice; it needs its own port")
        for name, scale in self.scales.items():
            if self.plc.push and self.plc.push.label == scale.label:
                remedy = "give the PLC's host, port and unit_id"
                raise ValueError(f"plc.push: this would write into the scale {name}; {remedy}")
