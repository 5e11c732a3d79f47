"""What differs between two configurations, and which part of one may be stored."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w

from agent.config.load import ConfigFile
from agent.config.schema import FORWARDER_SECTIONS, Config
from agent.registers.layout import STARTS, addressed

_SHOWN = 8  # changes that a sentence lists


def stored_text(file: ConfigFile) -> str:
    """The file without its comments and the forwarder's sections, where secrets may stand."""
    return tomli_w.dumps(_for_the_agent(file))


def changed_keys(old: ConfigFile, new: ConfigFile) -> list[str]:
    """Such as `scales.line1.low_kg = 3 (was 2)`. The forwarder's sections are only named."""
    changes = list(_differences("", _for_the_agent(old), _for_the_agent(new)))
    if not changes and old.config.channel_names != new.config.channel_names:
        changes.append("the order of the channels")
    sections = [f"[{n}]" for n in FORWARDER_SECTIONS if old.table.get(n) != new.table.get(n)]
    if sections:
        changes.append(f"{', '.join(sections)}, once cfbmon-forward is restarted")
    return changes


def moved_registers(old: Config, new: Config) -> list[str]:
    """The changes that would make a PLC's present program use the wrong registers.

    A channel may be added or removed at the end of its group: an unused block reads as invalid.
    """
    was, now = _places(old), _places(new)
    owners = {address: name for (name, _), address in now.items()}
    moves: dict[str, str] = {}
    for (name, use), address in was.items():
        if now.get((name, use), address) != address:
            moves.setdefault(name, f"{name} from {address} to {now[name, use]}")
        elif owners.get(address, name) != name:
            moves.setdefault(name, f"{owners[address]} into the place of {name} at {address}")
    for path, key in (("server", "word_order"), ("push", "word_order"), ("push", "address")):
        before, after = (getattr(getattr(c.plc, path), key, None) for c in (old, new))
        if None not in (before, after) and before != after:
            moves[f"{path}.{key}"] = f"all, by plc.{path}.{key}"
    return list(moves.values())


def listed(phrases: list[str]) -> str:
    more = [f"and {len(phrases) - _SHOWN} more"] if len(phrases) > _SHOWN else []
    return "; ".join([*phrases[:_SHOWN], *more])


def _places(config: Config) -> dict[tuple[str, str], int]:
    """Where each channel's first block is, and where the PLC writes it."""
    places = {(name, "write"): section.address for name, section in config.written.items()}
    for address, name, _ in addressed(config.channel_names):
        if address >= STARTS["scales"]:
            places.setdefault((name, "read"), address)
    return places


def _for_the_agent(file: ConfigFile) -> dict[str, Any]:
    return {key: value for key, value in file.table.items() if key not in FORWARDER_SECTIONS}


def _differences(key: str, old: Any, new: Any) -> Iterator[str]:
    if old == new:
        return
    if "." not in key and isinstance(old or new, Mapping):  # a group's first or last section
        old, new = old or {}, new or {}
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        for name in {**old, **new}:
            yield from _differences(f"{key}.{name}".lstrip("."), old.get(name), new.get(name))
    elif _tables(old) and _tables(new) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _differences(f"{key}[{index}]", *pair)
    elif isinstance(old, Mapping) or isinstance(new, Mapping) or _tables(old) or _tables(new):
        yield f"{key} {'added' if old is None else 'removed' if new is None else 'changed'}"
    else:
        now = "removed" if new is None else f"= {_shown(new)}"
        yield f"{key} {now}" + ("" if old is None else f" (was {_shown(old)})")


def _tables(value: object) -> bool:
    return isinstance(value, list) and any(isinstance(each, Mapping) for each in value)


def _shown(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)
