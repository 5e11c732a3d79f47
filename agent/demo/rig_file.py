"""The configuration that matches the simulated devices."""

from drivers.simulated.bench import DRIVE_UNITS, INSTRUMENTS, Bench
from drivers.simulated.drive import CONTACT_ADDRESS, SPEED_ADDRESS
from drivers.simulated.rig import AIR
from drivers.simulated.scale import DECIMALS

_CUSTOM = """address = 80
type = "int32"
faults = [{ address = 8, mask = 0x0240, meaning = "overload or cell error" }]
"""
WRITTEN = {"screw": "%", "refill": "", "setpoint": "kg/h"}  # by the controlling PLC, in its order
_FOLLOWED = {"line1": ("screw", "refill"), "line2": ("screw2", "refill2")}  # speed and contact


def rig_file(
    bench: Bench,
    server_port: int,
    reference_s: float = 120.0,
    *,
    server_host: str = "127.0.0.1",
    plc_writes: bool = False,
) -> str:
    """To be saved in the bench's folder.

    The agent polls each drive for its speed and contact, but with `plc_writes` a PLC writes those
    of line 1. The simulated PLC always does, and line 2 then shows a line that has no speed.
    """
    daq, channel, settings = bench.daq_settings, bench.daq_settings.channels[0], bench.settings
    host = f'host = "{settings.reached_at}"'
    order = "" if settings.word_order == "ABCD" else f'word_order = "{settings.word_order}"\n'
    followed = {"line1": _FOLLOWED["line1"]} if bench.controller else _FOLLOWED
    inputs = {
        line: 'speed = "{}"\nrefill = "{}"\n'.format(*names) for line, names in followed.items()
    }
    written = list(WRITTEN) if bench.controller else _FOLLOWED["line1"] if plc_writes else ()
    signals = [
        f"""[signals.{name}]
{host}
port = {bench.instruments.port}
address = {address}
type = "int16"
decimals = {decimals}
unit = "{unit}"
detectors = []  # it follows the operator, so its changes are no news
"""
        for address, (name, (decimals, unit)) in enumerate(INSTRUMENTS.items())
    ]
    signals += [
        f'[signals.{name}]\nsource = "plc"\nunit = "{WRITTEN[name]}"\ndetectors = []\n'
        for name in written
    ]
    signals += [
        f"""[signals.{name}]
{host}
port = {bench.instruments.port}
unit_id = {DRIVE_UNITS[line]}
address = {address}
type = "float32"
{order}unit = "{unit}"
"""
        for line, (speed, contact) in followed.items()
        for name, address, unit in ((speed, SPEED_ADDRESS, "%"), (contact, CONTACT_ADDRESS, ""))
        if name not in written
    ]
    sections = (
        '# The simulated rig.\ndata_dir = "data"\n',
        _scale("line1", f"{host}\nport = {bench.line1.port}", settings.profiles[0])
        + inputs["line1"],
        _scale("line2", f'device = "{bench.line2.link.name}"', settings.profiles[1])
        + inputs.get("line2", ""),
        f"""[daqs.riser]
device = "{daq.device.rpartition("/")[2]}"
protocol = "{daq.protocol}"
rate_hz = {daq.rate_hz:g}

[[daqs.riser.channels]]
name = "{channel.name}"
unit = "Pa"
scale = {channel.scale}
load = "{AIR}"
reference_s = {reference_s:g}
""",
        *signals,
        f'[plc.server]\nhost = "{server_host}"\nport = {server_port}\n{order}',
        f"[plc.push]\n{host}\nport = {bench.plc.port}\n",
    )
    return "\n".join(sections)


def _scale(name: str, place: str, profile: str) -> str:
    coding = "" if profile == "flintec-dad141" else f"decimals = {DECIMALS}\n"
    coding += _CUSTOM if profile == "custom" else ""
    return f'[scales.{name}]\n{place}\nprofile = "{profile}"\n{coding}unit = "kg"\n'
