"""The serial ports, by names that stay the same when cables are replugged."""

from pathlib import Path

from drivers.serial_port import port_descriptions


def port_lines(serial_folder: Path = Path("/dev/serial")) -> list[str]:
    names: dict[str, Path] = {}
    for kind in ("by-path", "by-id"):  # an id is better, but twins without a serial number share it
        names |= {str(link.resolve()): link for link in sorted((serial_folder / kind).glob("*"))}
    descriptions = port_descriptions()
    lines = []
    for device in sorted({*names, *descriptions}):
        remarks = [device] if device in names else ["it has no stable name"]
        remarks += filter(None, [descriptions.get(device)])
        lines.append(f"{names.get(device, device)}  ({', '.join(remarks)})")
    return lines or ["There is no serial port. Is the adapter plugged in?"]
