"""From the names that the user gave to channels and their quantities."""

from collections.abc import Sequence
from typing import NamedTuple

from agent.errors import InputError
from agent.fields import FIELD, OWN, TABLES, Use, names_of
from agent.store.labels import conversion
from agent.store.quantities import QUANTITIES, has_own_unit
from agent.store.reader import Span, StoreReader
from agent.store.recorder import ChannelInfo


class Role(NamedTuple):
    table: str
    main: tuple[str, ...]  # in a table of all the channels
    full: tuple[str, ...]  # when the channel is asked for by name
    with_input: tuple[str, ...] = ()  # and then too, if it has a speed or a load


ROLES = {
    **{
        role: Role(table, *(names_of(role, use) for use in (Use.MAIN, Use.FULL, Use.WITH_INPUT)))
        for role, table in TABLES.items()
    },
    "detector": Role("scores", (), ("score_ratio",)),
}


class Choice(NamedTuple):
    channel: ChannelInfo
    quantities: tuple[str, ...]
    earlier: bool = False  # in a unit that it had before, and that does not convert to its last

    @property
    def table(self) -> str:
        return ROLES[self.channel.role].table

    def unit(self, quantity: str) -> str:
        """For a column's title. A speed's or a load's was released without one."""
        if not has_own_unit(quantity) or not (self.earlier or FIELD[quantity].unit == OWN):
            return ""
        unit = FIELD[quantity].unit_for(self.channel.unit, self.channel.input_unit)
        return unit or "no unit" * self.earlier


def earlier_units(reader: StoreReader, span: Span, choices: Sequence[Choice]) -> list[Choice]:
    """Further columns, for the values that those of the choices cannot hold."""
    found = []
    for channel, quantities, _ in choices:
        shown = {name: [channel] for name in quantities}
        for old in reversed(reader.descriptions(channel.name, span)):
            names = tuple(
                name
                for name, others in shown.items()
                if not any(conversion(name, old, other) for other in others)
                and (old.input or FIELD[name].unit == OWN)
            )
            for name in names:
                shown[name].append(old)
            found += [Choice(old, names, earlier=True)] if names else []
    return found


def unit_title(channel: ChannelInfo) -> str:
    """Of the column that names its unit. Readers would apply NAME.unit to all that begins so."""
    return f"{channel.name}.{'value' if channel.role == 'signal' else 'pressure'}_unit"


def input_unit_title(channel: ChannelInfo) -> str:
    """Of the column that names the unit of its speed or load."""
    return f"{channel.name}.{'speed' if channel.role == 'scale' else 'load'}_unit"


def main_values(reader: StoreReader, span: Span, *, totals: bool) -> list[Choice]:
    return [
        Choice(channel, tuple(name for name in main if totals or name != "total_kg"))
        for channel in reader.channels(span)
        if (main := ROLES[channel.role].main)
    ]


def with_taps(reader: StoreReader, span: Span, names: Sequence[str]) -> list[str]:
    """A bed's name, alone or with .QUANTITY, stands for each of its taps."""
    channels, found = reader.channels(span), []
    for name in names:
        bed, dot, quantity = name.partition(".")
        found += [c.name + dot + quantity for c in channels if bed and c.bed == bed] or [name]
    return list(dict.fromkeys(found))


def choose(reader: StoreReader, span: Span, names: Sequence[str]) -> list[Choice]:
    """Each name is CHANNEL, CHANNEL/DETECTOR, or either with .QUANTITY."""
    channels = {channel.name: channel for channel in reader.channels(span)}
    if any(name.partition(".")[0] not in channels for name in names):
        channels |= {name: ChannelInfo(name, "detector", "") for name in reader.detectors(span)}
    chosen: dict[str, tuple[str, ...]] = {}
    for name in names:
        owner, _, quantity = (name, "", "") if name in channels else name.rpartition(".")
        if owner not in channels:
            listed = ", ".join(f"{channel.name} ({channel.role})" for channel in channels.values())
            raise InputError(f"there is no channel {name!r} in that time; choose from {listed}")
        role = ROLES[channels[owner].role]
        known = [key for key, own in QUANTITIES.items() if own.table == role.table]
        if name != owner and quantity not in known:
            raise InputError(f"{owner} has no {quantity!r}; choose from {', '.join(known)}")
        full = role.full + role.with_input * bool(channels[owner].input)
        chosen[owner] = (*chosen.get(owner, ()), *([quantity] if quantity else full))
    return [Choice(channels[name], tuple(dict.fromkeys(own))) for name, own in chosen.items()]


def choose_one(
    reader: StoreReader, span: Span, names: Sequence[str], role: str, flag: str
) -> ChannelInfo:
    """The channel of that role that was named, or else the only one."""
    fitting = {channel.name: channel for channel in reader.channels(span) if channel.role == role}
    if not fitting:
        raise InputError(f"{flag} is for a {role} channel, and there is none in that time")
    wanted = names or list(fitting)
    if len(wanted) > 1 or wanted[0] not in fitting:
        listed = ", ".join(fitting)
        raise InputError(f"{flag} is for one {role} channel; give --channel with one of: {listed}")
    return fitting[wanted[0]]


def choose_taps(reader: StoreReader, span: Span, names: Sequence[str]) -> list[ChannelInfo]:
    """The pressure channels that were named, or else all."""
    taps = {c.name: c for c in reader.channels(span) if c.role == "pressure"}
    if not taps:
        raise InputError("--waveforms is for a pressure channel, and there is none in that time")
    for name in (name for name in names if name not in taps):
        raise InputError(f"{name!r} is no pressure channel then; choose from {', '.join(taps)}")
    return [taps[name] for name in names or taps]
