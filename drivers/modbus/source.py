"""The source "modbus": values and contacts that we poll."""

import dataclasses
import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from drivers.modbus import frames
from drivers.modbus.coding import RegisterSettings
from drivers.modbus.link import ClientLink
from drivers.modbus.point import Point
from drivers.modbus.poller import Poller
from drivers.modbus.profiles import PROFILES, Bits, Flag, Function, Profile
from drivers.modbus.words import NumberType, WordOrder, is_float, width
from drivers.readings import Clock, LinkHealth
from drivers.settings import check_range, given, only
from drivers.source import Drained, Meaning, Source

_PLACE_KEYS = ("function", "address", "type", "word_order", "sign", "faults", "display")
# Those that mean nothing for a contact.
_NUMBER_KEYS = {field.name for field in dataclasses.fields(RegisterSettings)}
_NUMBER_KEYS -= {"poll_s", "timeout_s"}
_NUMBER_KEYS |= {"profile", "word_order", "sign", "display"}


class ModbusSource(Source["Polled"]):
    """All that is polled on one bus."""

    def __init__(self, sections: Mapping[str, Polled], clock: Clock) -> None:
        self._points = {name: _point(section) for name, section in sections.items()}
        self._poller = Poller(list(self._points.values()), clock)
        self.worker = self._poller.worker

    def configure(self, sections: Mapping[str, Polled]) -> None:
        self._points = {n: _point(section, self._points.get(n)) for n, section in sections.items()}
        self._poller.replace(list(self._points.values()))

    def start(self, origin_s: float) -> None:
        self._poller.start(origin_s)

    def stop(self, wait_s: float) -> None:
        self._poller.stop(wait_s)

    def drain(self) -> Drained:
        return Drained({name: point.inbox.drain() for name, point in self._points.items()})

    def health(self) -> dict[str, LinkHealth]:
        return {name: point.health() for name, point in self._points.items()}

    def accept(self, name: str) -> None:
        if point := self._points.get(name):
            point.display.accept()

    def save(self) -> dict[str, Any]:
        return {
            f"display/{name}": [_display_key(point), point.display.expected]
            for name, point in self._points.items()
            if point.display.expected
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        for name, point in self._points.items():
            match state.get(f"display/{name}"):
                case [key, list(expected)] if key == _display_key(point):
                    point.display.expected = expected


@dataclass(frozen=True, kw_only=True)
class Polled(ClientLink, RegisterSettings):
    """A value read over Modbus. A key that is given overrides the profile's."""

    source_type = ModbusSource

    profile: str = "custom"
    function: Function | None = None
    address: int | None = None
    type: NumberType | None = None
    word_order: WordOrder | None = None
    sign: Flag | None = None
    faults: tuple[Flag, ...] | None = None
    display: tuple[Bits, ...] | None = None
    mask: int | None = None  # a contact in a register
    invert: bool = False
    own_request: bool = False

    def __post_init__(self) -> None:
        ClientLink.__post_init__(self)
        RegisterSettings.__post_init__(self)
        check_range("address", self.address or 0, 0, 65534)
        if self.is_contact:
            self._check_contact()
        elif self.invert:
            raise ValueError("invert: only a contact can be; for a number, give a negative factor")
        profile = self.coding()
        if profile.address + width(profile.type) > 65536:
            raise ValueError(f"address: a {profile.type} there would end beyond register 65535")

    @classmethod
    def inherited(cls, shared: Mapping[str, Any], own: Mapping[str, Any]) -> Mapping[str, Any]:
        """A module's contacts share a link with its analog inputs, but not their coding."""
        keys = {**shared, **own}
        if keys.get("function") not in frames.BIT_READS and "mask" not in keys:
            return shared
        analog = {*_NUMBER_KEYS, "type", "faults", "unit"}
        return {key: value for key, value in shared.items() if key not in analog}

    @property
    def asks(self) -> bool:
        return True

    @property
    def is_contact(self) -> bool:
        return self.function in frames.BIT_READS or self.mask is not None

    def meanings(self, name: str) -> dict[str, Meaning]:
        coding = self.coding()
        sign = coding.sign and f"sign {coding.sign.address} {coding.sign.mask} {coding.sign.when}"
        contact = coding.contact and f"contact {coding.contact.mask} {coding.contact.when}"
        form = contact or coding.type, f"function {coding.function}", coding.word_order, sign or ""
        return {name: Meaning(f"{self.label} {coding.address}", form, coding.factor, coding.offset)}

    def _check_contact(self) -> None:
        if self.address is None:
            raise ValueError("address: missing; give that of the contact")
        if self.mask is not None and self.function in frames.BIT_READS:
            raise ValueError(f"mask: function {self.function} reads single bits; remove this key")
        if self.type and width(self.type) > 1:
            raise ValueError("type: a contact is in one register; give its address, and no type")
        for field in dataclasses.fields(self):
            if field.name in _NUMBER_KEYS and getattr(self, field.name) != field.default:
                remedy = "remove this key; invert = true swaps the two"
                raise ValueError(f"{field.name}: a contact is 0 or 1; {remedy}")

    def _unscaled(self) -> Profile:
        keys = given(self, _PLACE_KEYS)
        if self.is_contact:
            mask = 1 if self.mask is None else self.mask
            flag = Flag(address=keys["address"], mask=mask, when="clear" if self.invert else "set")
            keys["type"] = "uint16"
            return Profile(**keys, contact=flag)
        named = ", ".join(PROFILES)
        if self.profile == "custom":
            for key in sorted({"address", "type"} - set(keys)):
                raise ValueError(f"{key}: missing; give address and type, or a profile ({named})")
            return Profile(**keys)
        if self.profile not in PROFILES:
            near = difflib.get_close_matches(self.profile.lower(), [*PROFILES, "custom"], 1)
            remedy = f"did you mean {near[0]!r}?" if near else f"choose from {named}, custom"
            raise ValueError(f"profile: there is no {self.profile!r}; {remedy}")
        profile = dataclasses.replace(PROFILES[self.profile], **keys)
        if self.decimals is None and not is_float(profile.type):
            remedy = "give the number of decimals on the scale's display"
            raise ValueError(f"decimals: missing, and this scale does not send it; {remedy}")
        return profile


def _point(section: Polled, old: Point | None = None) -> Point:
    link, profile = ClientLink(**only(ClientLink, section)), section.coding()
    wanted = link, profile, section.poll_s, section.own_request
    if old and (old.link, old.profile, old.poll_s, old.own_request) == wanted:
        return old
    new = Point(link, profile, section.poll_s, own_request=section.own_request)
    if old and (old.link.label, old.profile.scaling) == (link.label, profile.scaling):
        new.inbox = old.inbox  # the readings that wait there are still right
    return new


def _display_key(point: Point) -> str:
    """It changes when the configuration is corrected, and the display is then learned anew."""
    watched = [(bits.address, bits.mask) for bits in point.profile.display]
    return f"{point.profile.factor:.9g} {watched}"
