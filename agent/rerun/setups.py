"""From a stored configuration to the loop that runs it again. No device is opened."""

import dataclasses
import statistics
import tempfile
import tomllib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from agent.config.assemble import assemble, connect
from agent.config.load import read_config
from agent.config.schema import Config
from agent.errors import InputError
from agent.fields import TABLES
from agent.live.stepper import channel_infos, model_digest
from agent.loop.monitor import Monitor
from agent.loop.som import SomChannel
from agent.rerun.original import Original, Stretch
from agent.rerun.tap import LIMIT_ALARMS, StoredTap
from agent.rerun.what_if import WhatIf
from agent.som.model_file import load_model
from agent.store.recorder import Description, Files
from agent.values import Event
from agent.version import build, version

Tell = Callable[[str], None]


class Setup(NamedTuple):
    """The loop for the steps from one configuration to the next."""

    config: Config
    monitor: Monitor
    description: Description
    taps: frozenset[str]  # with their beds and DAQs
    copied_maps: frozenset[str]

    def copies(self, channel: str) -> bool:
        """Whether its rows are copied. A detector's are named CHANNEL/DETECTOR."""
        return channel.partition("/")[0] in self.taps or channel in self.copied_maps

    def copies_event(self, event: Event) -> bool:
        limit = event.kind.startswith("alarm_") and event.detector in LIMIT_ALARMS
        return self.copies(event.channel) and not limit


def setups(
    original: Original, stretch: Stretch, what_if: WhatIf | None, tell: Tell
) -> Iterator[tuple[float, Setup]]:
    """Each with the time of its first step. The first holds from the stretch's start."""
    run = stretch.run
    stored = original.configurations(run, stretch.after_s)
    if stored and stored[0].time_s > stretch.after_s:
        tell("only the configuration after the last reload was stored, and is used throughout")
    if not stored:
        tell(
            "no configuration was stored, so the methods and limits are the defaults or those of -c"
        )
    for place, (time_s, text) in enumerate(stored or [(0.0, "")]):
        table = tomllib.loads(text) if text else _bare_table(original, stretch)
        files = original.files(run, time_s)
        if what_if:
            config = _config_of(table, files)
            if text and (fixed := ", ".join(what_if.fixed_keys(config))):
                tell(f"these keys of -c cannot apply to what is stored: {fixed}")
            table, files = what_if.applied(table, config, files, tell)
        config, time_s = _config_of(table, files), time_s if place else stretch.after_s
        info = original.info(run)._replace(
            version=version(), build=build(), config=tomli_w.dumps(table)
        )
        description = Description(channel_infos(config), info, time_s, files)
        yield time_s, _setup(config, description, files, tell)


def _setup(config: Config, description: Description, files: Files, tell: Tell) -> Setup:
    maps = [som for name in config.soms if (som := _same_map(name, files))]
    if copied := frozenset(config.soms) - {som.name for som in maps}:
        tell(
            f"the results of {', '.join(sorted(copied))} are copied, since the model file is "
            "missing or may be another; name one in the file of -c to score the rows again"
        )
    live = assemble(dataclasses.replace(config, soms={}))
    taps = [tap for daq in config.daqs.values() for tap in daq.channels]
    if taps:
        tell(
            f"the features, bed condition and changes of {', '.join(tap.name for tap in taps)} "
            "are copied with their alarms, since they need all the raw pressure"
        )
    channels = live.channels | {t.name: StoredTap(live.pressures[t.name], t) for t in taps}
    names = {*config.daqs, *live.pressures, *(tap.bed for tap in taps if tap.bed)}
    monitor = connect(config, list(channels.values()), maps)
    return Setup(config, monitor, description, frozenset(names), copied)


def _same_map(name: str, files: Files) -> SomChannel | None:
    """A model that has been trained again since would give other scores."""
    with suppress(KeyError, InputError):
        path, digest, stamp = files.models[name]
        if model_digest(som := SomChannel(name, load_model(Path(path)), stamp)) == digest:
            return som
    return None


def _config_of(table: dict[str, Any], files: Files) -> Config:
    """With its serial ports named as they were, since what is saved goes by those names."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rig.toml")
        path.write_text(tomli_w.dumps(table), encoding="utf-8")
        try:
            config = read_config(path).config
        except InputError as error:
            problem = str(error).removeprefix(f"{path}: ")
            raise InputError(f"a stored configuration cannot be used: {problem}") from error

    def as_they_were(sections: dict[str, Any]) -> dict[str, Any]:
        named = sections.keys() & files.devices
        return sections | {
            name: dataclasses.replace(sections[name], device=files.devices[name]) for name in named
        }

    groups: dict[str, Any] = {
        group: as_they_were(getattr(config, group)) for group in ("scales", "daqs", "signals")
    }
    return dataclasses.replace(config, **groups)


def _bare_table(original: Original, stretch: Stretch) -> dict[str, Any]:
    """A configuration with the run's channels, each as often as its rows come."""
    table: dict[str, Any] = {"step_s": stretch.run.step_s}
    for place, channel in enumerate(original.run_channels(stretch.run)):
        name, role, unit, *_ = channel
        spacing_s = original.spacing_s(stretch, TABLES[role], name) or [1.0]
        every_s = min(max(float(f"{statistics.median(spacing_s):.2g}"), 0.01), 600.0)
        polled = {"host": "stored.invalid", "address": 2 * place, "type": "float32"}
        polled |= {"poll_s": every_s, "port": 1 + place}
        match role:
            case "scale":
                group, section = "scales", polled | {"speed": channel.input}
            case "signal":
                group, section = "signals", polled | {"unit": unit}
            case "pressure":
                tap = _given({"name": name, "unit": unit, "load": channel.input})
                rate_hz = max(1 / every_s, 0.1)
                group, section = "daqs", {"device": f"/{name}", "rate_hz": rate_hz}
                section["channels"] = [tap]
            case _:
                group, section = "soms", {"model": "unknown"}
        table.setdefault(group, {})[name] = _given(section)
    return table


def _given(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value != ""}
