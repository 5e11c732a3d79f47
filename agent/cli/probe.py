"""`cfbmon probe`."""

import re
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from agent.cli.common import ConfigPath, new_app, progress_bar
from agent.errors import AgentError, InputError
from agent.probe import balance, listening
from agent.probe.listening import Heard
from agent.probe.matching import Weight
from agent.probe.paste import Names, balance_section, daq_section, scale_section
from agent.probe.ports import port_lines
from agent.probe.scale import Examiner
from agent.probe.search import attempts, find_units
from agent.wording import printable
from drivers.balance.protocols import PROTOCOLS, ProtocolName
from drivers.balance.source import Balance
from drivers.daq.survey import survey
from drivers.modbus.bus import Bus, Failure
from drivers.modbus.link import ClientLink
from drivers.serial_port import PORT_ERRORS, Parity
from drivers.units import DisplayUnit

app = new_app()

_BOOT_S = 4.0  # opening its port reboots many a DAQ
_LISTEN_S = 1.5  # for a scale that prints by itself
_PASTE = "\nPaste into rig.toml, then run `cfbmon check`:"
_UNKNOWN_TEXT = (
    "that is text, but neither a weight in a known protocol nor a DAQ's numbers; "
    f"choose another output format in its menu ({', '.join(PROTOCOLS)})"
)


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
    unit: Annotated[DisplayUnit | None, Option(help="On the display; by default kg.")] = None,
    protocol: Annotated[
        ProtocolName | None, Option(help="It is a scale that speaks this text: ask for its weight.")
    ] = None,
    registers: Annotated[
        str | None, Option(metavar="0-15", help="Show these in every type and word order.")
    ] = None,
    unit_id: Annotated[
        str | None, Option(metavar="1-247", help="Unit ids to try; by default about ten.")
    ] = None,
    baud: Annotated[int | None, Option(help="By default the usual ones.")] = None,
    parity: Annotated[Parity | None, Option(help="By default all three.")] = None,
    data_bits: Annotated[int | None, Option(min=7, max=8, help="With --protocol.")] = None,
    timeout: Annotated[float, Option(metavar="SECONDS", help="For a reply.")] = 0.6,
    daq: Annotated[bool, Option("--daq", help="It is a DAQ: ask as a DATAQ is asked.")] = False,
    name: Annotated[str | None, Option(help="For the scale or DAQ that is found.")] = None,
    config: ConfigPath = None,
) -> None:
    """List the serial ports, or find out how the device on one port or host talks.

    It listens first. A silent device is then read by Modbus, unless --protocol or --daq names
    another way to ask. Stop the agent first, since it holds the serial ports. What it finds gets a
    name that the configuration does not have yet.
    """
    given = [place for place in (target, host, device) if place]
    if len(given) > 1 or (not given and (weight or registers or unit_id or daq or protocol)):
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
    may_be_daq = link.device and not (weight or registers or unit_id or parity or protocol)
    if daq and not may_be_daq:
        raise InputError("--daq takes a serial port, and of the other flags only --baud")
    if protocol and (registers or unit_id):
        raise InputError("--registers and --unit-id are for Modbus; leave them out with --protocol")
    try:
        heard = _listen(link, baud, _BOOT_S if may_be_daq else _LISTEN_S)
        if spoken := heard.protocol():
            _print_balance(balance.streaming(heard, spoken, unit), heard, names)
        elif daq or (may_be_daq and heard.is_text):
            _probe_daq(heard, names, ask=daq)
        elif heard.is_text:
            raise AgentError(_UNKNOWN_TEXT)
        elif protocol:
            place: dict[str, Any] = {"device": link.device, "host": link.host, "port": link.port}
            line: dict[str, Any] = {"baud": baud, "data_bits": data_bits, "parity": parity}
            _ask(Balance(protocol=protocol, unit=unit, timeout_s=timeout, **place, **line), names)
        else:
            _probe_scales(_answering(tries), shown, spans, unit or "kg", names)
    except BrokenPipeError:  # of our own output
        raise
    except PORT_ERRORS as error:
        raise AgentError(link.describe_error(error, "its server")) from error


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


def _listen(link: ClientLink, baud: int | None, wait_s: float) -> Heard:
    print(printable(f"Listening on {link.place}..."), flush=True)
    heard = listening.overhear(link, [baud] if baud else listening.BAUDS, wait_s)
    if heard.is_text or heard.protocol():
        print("It sends by itself:", *heard.shown(), sep="\n  ", flush=True)
    elif heard.data:
        print(f"It sends by itself, but no text: {heard.data[:12].hex(' ')}", flush=True)
    return heard


def _ask(scale: Balance, names: Names) -> None:
    if not (request := PROTOCOLS[scale.protocol].request):
        raise AgentError(f"no weight came, and none can be asked for; {scale.remedy_for_silence}")
    with progress_bar(f"Asking for the weight with {request.decode().strip()!r}") as progress:
        scale, heard = listening.ask(list(listening.settings_to_ask_with(scale)), progress)
    if heard.weights(scale.protocol):
        print("It answers:", *heard.shown(), sep="\n  ")
    _print_balance(scale, heard, names)


def _print_balance(scale: Balance, heard: Heard, names: Names) -> None:
    keys = balance.describe(scale, heard, print)
    print(_PASTE, balance_section(names.device("line"), keys), sep="\n\n")


def _probe_daq(heard: Heard, names: Names, ask: bool) -> None:
    boot_s = _BOOT_S if heard.is_text else 0.0  # it has had its time
    found = survey(heard.endpoint.place, bauds=[heard.endpoint.baud], boot_s=boot_s, ask=ask)
    if not found.settings:
        raise AgentError(printable(found.summary) if ask and not heard.is_text else _UNKNOWN_TEXT)
    channels = tuple(replace(c, name=names.next("ch")) for c in found.settings.channels)
    name = names.device("riser", numbered=False)
    section = daq_section(name, replace(found.settings, channels=channels))
    print(f"Found {printable(found.summary)}.\n\n{section}")


def _answering(tries: list[ClientLink]) -> list[ClientLink]:
    with progress_bar(f"Trying Modbus on {tries[0].place}") as progress:
        answering, error = find_units(tries, progress)
    if answering or error is None:
        return answering
    if error.failure is not Failure.SILENT:
        raise AgentError(str(error))
    serial = "swap A and B, check that Modbus is on in its menu, " if tries[0].device else ""
    remedy = f"{serial}or try --unit-id 1-247; a balance needs --protocol, and a DATAQ --daq"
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
        print(_PASTE, *sections, sep="\n\n")
    elif weight:
        raise AgentError("the weight was not found")
