"""The sections of scales and signals: where a value is, and how it is coded."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal

from agent.loop.settings import FeedSettings, SignalSettings
from agent.wording import suggestion
from drivers.modbus.link import ClientLink
from drivers.modbus.profiles import PROFILES, Bits, Flag, Profile
from drivers.modbus.words import NumberType, WordOrder, is_float, width
from drivers.settings import check_range
from drivers.units import KG_PER_UNIT, DisplayUnit

_MISSES_TO_SILENT = 3
_PLACE_KEYS = ("function", "address", "type", "word_order", "sign", "faults", "display")
_VALIDITY_KEYS = ("missing", "extremes_missing", "plausible")
_WRITTEN_KEYS = ("poll_s", "timeout_s", "decimals", "factor", "offset", "missing", "plausible")


@dataclass(frozen=True, kw_only=True)
class Polled(ClientLink):
    """A value read over Modbus. A key that is given overrides the profile's."""

    poll_s: float = 1.0
    profile: str = "custom"
    function: Literal[3, 4] | None = None
    address: int | None = None
    type: NumberType | None = None
    word_order: WordOrder | None = None
    decimals: int | None = None
    factor: float = 1.0
    offset: float = 0.0
    sign: Flag | None = None
    faults: tuple[Flag, ...] | None = None
    display: tuple[Bits, ...] | None = None
    missing: tuple[float, ...] | None = None
    extremes_missing: bool | None = None
    plausible: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        self._check_link()
        check_range("poll_s", self.poll_s, 0.01, 600)
        check_range("address", self.address or 0, 0, 65534)
        check_range("decimals", self.decimals or 0, 0, 9)
        if self.factor == 0:
            raise ValueError("factor: 0 would make every value the same; leave it out for 1")
        if self.plausible and self.plausible[0] >= self.plausible[1]:
            raise ValueError("plausible: give the lowest value first, and then a higher one")
        profile = self.coding()
        if profile.address + width(profile.type) > 65536:
            raise ValueError(f"address: a {profile.type} there would end beyond register 65535")

    def _check_link(self) -> None:
        ClientLink.__post_init__(self)

    def coding(self, unit_factor: float = 1.0) -> Profile:
        given = self._given(_PLACE_KEYS)
        if self.profile == "custom":
            for key in sorted({"address", "type"} - set(given)):
                named = ", ".join(PROFILES)
                raise ValueError(f"{key}: missing; give address and type, or a profile ({named})")
            return self._scaled(Profile(**given), unit_factor)
        if self.profile not in PROFILES:
            remedy = suggestion(self.profile, [*PROFILES, "custom"])
            raise ValueError(f"profile: there is no {self.profile!r}; {remedy}")
        profile = dataclasses.replace(PROFILES[self.profile], **given)
        if self.decimals is None and not is_float(profile.type):
            remedy = "give the number of decimals on the scale's display"
            raise ValueError(f"decimals: missing, and this scale does not send it; {remedy}")
        return self._scaled(profile, unit_factor)

    def _given(self, keys: tuple[str, ...]) -> dict[str, Any]:
        return {key: value for key in keys if (value := getattr(self, key)) is not None}

    def _scaled(self, profile: Profile, unit_factor: float) -> Profile:
        """Our factor and offset come on top of the profile's own."""
        factor = self.factor / 10 ** (self.decimals or 0)
        return dataclasses.replace(
            profile,
            factor=unit_factor * factor * profile.factor,
            offset=unit_factor * (self.factor * profile.offset + self.offset),
            **self._given(_VALIDITY_KEYS),
        )


@dataclass(frozen=True, kw_only=True)
class ScaleConfig(Polled, FeedSettings):
    unit: DisplayUnit = "kg"

    def __post_init__(self) -> None:
        Polled.__post_init__(self)
        FeedSettings.__post_init__(self)

    def coding(self, unit_factor: float = 1.0) -> Profile:
        """Gives kilograms."""
        return super().coding(unit_factor * KG_PER_UNIT[self.unit])


@dataclass(frozen=True, kw_only=True)
class SignalConfig(Polled, SignalSettings):
    unit: str = ""
    source: Literal["modbus", "plc"] = "modbus"  # we poll a device, or the PLC writes it to us

    def __post_init__(self) -> None:
        Polled.__post_init__(self)
        SignalSettings.__post_init__(self)

    @property
    def label(self) -> str:
        return "PLC" if self.source == "plc" else super().label

    @property
    def silence_s(self) -> float:
        return _MISSES_TO_SILENT * self.poll_s + self.timeout_s

    def coding(self, unit_factor: float = 1.0) -> Profile:
        if self.source == "plc":  # `Config.written_coding` gives it its place
            return self._scaled(Profile(address=0, type="float32"), unit_factor)
        return super().coding(unit_factor)

    def _check_link(self) -> None:
        if self.source != "plc":
            super()._check_link()
            return
        check_range("timeout_s", self.timeout_s, 0.01, 10)
        for key in dataclasses.fields(Polled):
            if key.name not in _WRITTEN_KEYS and getattr(self, key.name) != key.default:
                reason = "the PLC writes this signal as a float32, in plc.server's word_order"
                raise ValueError(f"{key.name}: {reason}; remove this key")
