"""The section of a scale or a signal: the keys of its source, beside those of its channel."""

import dataclasses
import functools
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, cast

from agent.loop.settings import FeedSettings, FormulaSettings, SignalSettings
from drivers.balance.source import Balance
from drivers.modbus.source import Polled
from drivers.plc.source import Written
from drivers.settings import keys_of
from drivers.source import ReadingSettings
from drivers.units import KG_PER_UNIT, DisplayUnit

SOURCES: dict[str, type[ReadingSettings]] = {
    "modbus": Polled,
    "plc": Written,
    "text": Balance,
}

_LONGEST_LABEL = 80


@dataclass(frozen=True, kw_only=True)
class Section(ReadingSettings):
    group: ClassVar[str]

    source: str = "modbus"
    link: str | None = None  # the [links.NAME] that has given it further keys

    def __new__(cls, **keys: Any) -> Self:
        """As in the file, `source` decides which other keys there are."""
        if (source := keys.get("source", cls.source)) == cls.source:
            return super().__new__(cls)
        return cast(Self, section_type(cls.group, source)(**keys))


@dataclass(frozen=True, kw_only=True)
class ScaleSection(FeedSettings, Section):
    group = "scales"

    unit: DisplayUnit = "kg"

    def __post_init__(self) -> None:
        FeedSettings.__post_init__(self)
        if self.is_contact:
            raise ValueError("function: a scale is no contact; give function 3 or 4, and no mask")

    @property
    def unit_factor(self) -> float:
        return KG_PER_UNIT[self.unit]


@dataclass(frozen=True, kw_only=True)
class _Shown:
    """What is shown beside a signal's number."""

    unit: str = ""
    tag: str = field(default="", metadata={"key": "label"})  # `label` is that of its device

    def __post_init__(self) -> None:
        if len(self.tag) > _LONGEST_LABEL or not self.tag.isprintable():
            raise ValueError(f"label: give one line of up to {_LONGEST_LABEL} characters")


@dataclass(frozen=True, kw_only=True)
class SignalSection(_Shown, SignalSettings, Section):
    group = "signals"

    def __post_init__(self) -> None:
        SignalSettings.__post_init__(self)
        _Shown.__post_init__(self)


@dataclass(frozen=True, kw_only=True)
class FormulaSection(_Shown, FormulaSettings):
    """A signal with no source."""

    def __post_init__(self) -> None:
        FormulaSettings.__post_init__(self)
        _Shown.__post_init__(self)


@dataclass(frozen=True, kw_only=True)
class ScaleConfig(Polled, ScaleSection):
    def __post_init__(self) -> None:
        Polled.__post_init__(self)
        ScaleSection.__post_init__(self)


@dataclass(frozen=True, kw_only=True)
class SignalConfig(Polled, SignalSection):
    def __post_init__(self) -> None:
        Polled.__post_init__(self)
        SignalSection.__post_init__(self)


_GROUPS: dict[str, tuple[type[Section], type[Section]]]
_GROUPS = {"scales": (ScaleSection, ScaleConfig), "signals": (SignalSection, SignalConfig)}


def sources_for(group: str) -> list[str]:
    return [name for name, settings in SOURCES.items() if group in settings.groups]


@functools.cache
def section_type(group: str, source: str) -> type[Section]:
    """The class that has the keys of both, as `ScaleConfig` has for a Modbus scale."""
    if source not in sources_for(group):
        raise ValueError(f"source: there is no {source!r}; give {' or '.join(sources_for(group))}")
    channel, modbus = _GROUPS[group]
    if source == modbus.source:
        return modbus
    bases: tuple[Any, ...] = (SOURCES[source], channel)

    def check(section: Section) -> None:
        for base in bases:
            base.__post_init__(section)

    return dataclasses.make_dataclass(
        f"{source.title()}{channel.__name__}",
        [("source", str, source)],
        bases=bases,
        namespace={"__post_init__": check, "__module__": __name__},
        frozen=True,
        kw_only=True,
    )


@functools.cache
def section_keys() -> frozenset[str]:
    """Those of any scale or signal."""
    kinds = (section_type(group, source) for group in _GROUPS for source in sources_for(group))
    return frozenset(key for kind in kinds for key in keys_of(kind))
