"""Configuration to paste."""

import dataclasses
import json
from typing import Any

from drivers.daq.settings import DaqSettings
from drivers.modbus.link import ClientLink

Section = dict[str, Any]  # a key that starts with "#" is one that the user must fill in


def scale_section(name: str, link: ClientLink, coding: Section, unit: str) -> str:
    serial = ("device", "baud", "parity")
    keys = (*(serial if link.device else ("host", "port")), "unit_id")
    place = _changed(link) | {key: getattr(link, key) for key in keys}
    lines = [f"[scales.{name}]", *_lines(place | coding)]
    return "\n".join([*lines, f'unit = "{unit}"  # as on the display'])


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
