"""Configuration to paste."""

import dataclasses
import itertools
import json
import re
from pathlib import Path
from typing import Any

from agent.config.load import find_config
from agent.errors import InputError
from drivers.daq.settings import DaqSettings
from drivers.modbus.link import ClientLink

Section = dict[str, Any]  # a key that starts with "#" is one that the user must fill in


class Names:
    """Gives names that the configuration, if there is one, does not use yet."""

    def __init__(self, config: Path | None, wish: str | None) -> None:
        if wish and not re.fullmatch(r"[A-Za-z0-9_-]{1,40}", wish):
            raise InputError(f"--name {wish} will not do; use up to 40 letters, digits, _ and -")
        self._wish, self._taken = wish, set[str]()
        try:  # as text, since a file that is being written need not be valid yet
            text = find_config(config).read_text(errors="replace")
        except InputError, OSError:
            if config:
                raise
        else:
            self._taken = set(re.findall(r"[\w-]+", re.sub(r"#.*", "", text)))

    def device(self, stem: str, *, numbered: bool = True) -> str:
        wish, self._wish = self._wish, None
        name = wish or (self.next(stem) if numbered or stem in self._taken else stem)
        self._taken.add(name)
        return name

    def next(self, stem: str) -> str:
        numbered = (f"{stem}{number}" for number in itertools.count(1))
        name = next(name for name in numbered if name not in self._taken)
        self._taken.add(name)
        return name


def scale_section(name: str, link: ClientLink, coding: Section, unit: str) -> str:
    serial = ("device", "baud", "parity")
    keys = (*(serial if link.device else ("host", "port")), "unit_id")
    place = _changed(link) | {key: getattr(link, key) for key in keys}
    lines = [f"[scales.{name}]", *_lines(place | coding)]
    return "\n".join([*lines, f'unit = "{unit}"  # as on the display'])


def balance_section(name: str, keys: Section) -> str:
    return "\n".join([f"[scales.{name}]", *_lines(keys)])


def daq_section(name: str, settings: DaqSettings) -> str:
    keys = {"device": settings.device, "protocol": settings.protocol} | _changed(settings)
    del keys["channels"]
    channels = [f"    {{ {', '.join(_lines(_changed(c)))} }}," for c in settings.channels]
    remark = "  # name each, and give its unit and scale"
    return "\n".join([f"[daqs.{name}]", *_lines(keys), f"channels = [{remark}", *channels, "]"])


def _changed(settings: Any) -> Section:
    fields = dataclasses.fields(settings)
    return {f.name: value for f in fields if (value := getattr(settings, f.name)) != f.default}


def _lines(keys: Section) -> list[str]:
    """JSON's strings, numbers and booleans are TOML's too."""
    return [
        f"{key} = {value if key.startswith('#') else json.dumps(value, ensure_ascii=False)}"
        for key, value in keys.items()
    ]
