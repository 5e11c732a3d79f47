"""`cfbmon probe`."""

import re
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from agent.cli.common import ConfigPath, new_app, progress_bar
from agent.errors import AgentError, InputError
from agent.probe.matching import Weight
from agent.probe.paste import Names, daq_section, scale_section
from agent.probe.ports import port_lines
from agent.probe.scale import Examiner
from agent.probe.search import attempts, find_units
from agent.wording import printable
from drivers.daq.survey import BAUDS, survey
from drivers.modbus.bus import Bus, Failure
from drivers.modbus.link import ClientLink
from drivers.serial_port import Parity
from drivers.units import DisplayUnit

app = new_app()


@app.command()
def probe(
    target: Annotated[
        str | None, Argument(metavar="[HOST[:PORT] | SERIAL-PORT]", help="The one thing to try.")
    ] = None,
    host: Annotated[str | None, Option(help="The same as the argument.")] = None,
    port: Annotated[int, Option(help="With a host.")] = 502,
    device: Annotated[str | None, Option(help="The same as the argument.")] = None,
    weight: Annotated[
        str | None, Option(metavar="NUMBER", help="On the scale's display now: find its register.")
    ] = None,
    unit: Annotated[DisplayUnit, Option(help="On the display.")] = "kg",
    registers: Annotated[
        str | None, Option(metavar="0-15", help="Show these in every type and word order.")
    ] = None,
    unit_id: Annotated[
        str | None, Option(metavar="1-247", help="Unit ids to try; by default about ten.")
    ] = None,
    baud: Annotated[int | None, Option(help="By default the usual ones.")] = None,
    parity: Annotated[Parity | None, Option(help="By default all three.")] = None,
    timeout: Annotated[float, Option(metavar="SECONDS", help="For a Modbus reply.")] = 0.6,
    daq: Annotated[bool, Option("--daq", help="It is a DAQ: send it no Modbus.")] = False,
    name: Annotated[str | None, Option(help="For the scale or DAQ that is found.")] = None,
    config: ConfigPath = None,
) -> None:
    """List the serial ports, or find out how the device on one port or host talks.

    It only reads. Stop the agent first, since it holds the serial ports. What it finds gets a name
    that the configuration does not have yet.
    """
    given = [place for place in (target, host, device) if place]
    if len(given) > 1 or (not given and (weight or registers or unit_id or daq)):
        raise InputError("name one host or serial port, as in `cfbmon probe 192.168.0.20`")
    if not given:
        print(*map(printable, port_lines()), sep="\n")
        print("\nNext: `cfbmon probe SERIAL-PORT` or `cfbmon probe HOST[:PORT]`.")
        return
    shown = Weight.parse(weight) if weight else None
    spans = [_span("--registers", registers, 65535)] if registers else []
    try:
        link = _link(given[0], bool(device), port, timeout)
        units = _span("--unit-id", unit_id, 255) if unit_id else ()
        tries = attempts(link, [baud] if baud else (), [parity] if parity else (), units)
    except ValueError as error:
        raise InputError(str(error)) from error

    names = Names(config, name)
    may_be_daq = link.device and not (weight or registers or unit_id or parity)
    if daq and not may_be_daq:
        raise InputError("--daq takes a serial port, and of the other flags only --baud")
    listens = may_be_daq and (daq or not _settles_it(tries[0]))
    if not (listens and _probe_daq(link.place, baud, names, certain=daq)):
        _probe_scales(_answering(tries), shown, spans, unit, names)


def _link(target: str, is_device: bool, port: int, timeout_s: float) -> ClientLink:
    if is_device or "/" in target or Path(target).is_char_device():
        return ClientLink(device=str(Path(target).absolute()), timeout_s=timeout_s)
    if match := re.fullmatch(r"([^:]+):(\d+)", target):
        target, port = match[1], int(match[2])
    return ClientLink(host=target, port=port, timeout_s=timeout_s)


def _span(flag: str, text: str, most: int) -> range:
    try:
        ends = [int(end, 16 if "x" in end.lower() else 10) for end in text.split("-", 1)]
    except ValueError:
        ends = [-1]
    if not 0 <= ends[0] <= ends[-1] <= most:
        raise InputError(f"{flag} {text} is no range; give one such as 1-10, within 0-{most}")
    return range(ends[0], ends[-1] + 1)


def _settles_it(link: ClientLink) -> bool:
    """Whether one Modbus request already tells that there is no DAQ to listen for."""
    answering, error = find_units([link], lambda _: None)
    return bool(answering) or (error is not None and error.failure is Failure.UNREACHABLE)


def _probe_daq(device: str, baud: int | None, names: Names, certain: bool) -> bool:
    print(f"Listening on {device} for a DAQ...", flush=True)
    found = survey(device, bauds=[baud] if baud else BAUDS)
    if found.settings:
        channels = tuple(replace(c, name=names.next("ch")) for c in found.settings.channels)
        name = names.device("riser", numbered=False)
        section = daq_section(name, replace(found.settings, channels=channels))
        print(f"Found {printable(found.summary)}.\n\n{section}")
    elif certain or found.found in ("port-error", "dataq"):
        raise AgentError(printable(found.summary))
    else:
        print(f"No DAQ: {found.found} came.")
    return found.settings is not None


def _answering(tries: list[ClientLink]) -> list[ClientLink]:
    with progress_bar(f"Trying Modbus on {tries[0].place}") as progress:
        answering, error = find_units(tries, progress)
    if answering or error is None:
        return answering
    if error.failure is not Failure.SILENT:
        raise AgentError(str(error))
    serial = "swap A and B, check that Modbus is on in its menu, " if tries[0].device else ""
    remedy = f"{serial}or try --unit-id 1-247"
    raise AgentError(f"nothing came in {len(tries)} tries; check its power, {remedy}")


def _probe_scales(
    links: list[ClientLink], weight: Weight | None, spans: list[range], unit: str, names: Names
) -> None:
    sections: list[str] = []
    with closing(Bus()) as bus:
        for link in links:
            line = f" at {link.baud} baud, parity {link.parity}" if link.device else ""
            print(f"Unit {link.unit_id} answers{line}.", flush=True)
            examiner = Examiner(bus, link, print, progress_bar)
            if spans and not weight:
                examiner.show(spans[0])
            elif coding := examiner.identify(weight, spans):
                sections.append(scale_section(names.device("line"), link, coding, unit))
    if sections:
        print(
            "\nPaste into rig.toml, then run `cfbmon check`:",
            *sections,
            sep="\n\n",
        )
    elif weight:
        raise AgentError("the weight was not found")
