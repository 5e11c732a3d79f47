"""The configuration that matches the simulated devices."""

from drivers.simulated.bench import INSTRUMENTS, Bench
from drivers.simulated.rig import AIR
from drivers.simulated.scale import DECIMALS

_CUSTOM = """address = 80
type = "int32"
faults = [{ address = 8, mask = 0x0240, meaning = "overload or cell error" }]
"""
WRITTEN = {"screw": "%", "refill": "", "setpoint": "kg/h"}  # by the controlling PLC, in its order


def rig_file(bench: Bench, server_port: int, reference_s: float = 120.0) -> str:
    """To be saved in the bench's folder."""
    daq, channel = bench.daq_settings, bench.daq_settings.channels[0]
    line1 = f'host = "127.0.0.1"\nport = {bench.line1.port}'
    inputs = 'speed = "screw"\nrefill = "refill"\n' if bench.controller else ""
    written = (
        f'[signals.{name}]\nsource = "plc"\nunit = "{unit}"\ndetectors = []\n'
        for name, unit in WRITTEN.items()
        if bench.controller
    )
    signals = (
        f"""[signals.{name}]
host = "127.0.0.1"
port = {bench.instruments.port}
address = {address}
type = "int16"
decimals = {decimals}
unit = "{unit}"
detectors = []  # it follows the operator, so its changes are no news
"""
        for address, (name, (decimals, unit)) in enumerate(INSTRUMENTS.items())
    )
    sections = (
        '# The simulated rig.\ndata_dir = "data"\n',
        _scale("line1", line1, bench.settings.profiles[0]) + inputs,
        _scale("line2", f'device = "{bench.line2.link.name}"', bench.settings.profiles[1]),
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
        *written,
        f'[plc.server]\nhost = "127.0.0.1"\nport = {server_port}\n',
        f'[plc.push]\nhost = "127.0.0.1"\nport = {bench.plc.port}\n',
    )
    return "\n".join(sections)


def _scale(name: str, place: str, profile: str) -> str:
    coding = "" if profile == "flintec-dad141" else f"decimals = {DECIMALS}\n"
    coding += _CUSTOM if profile == "custom" else ""
    return f'[scales.{name}]\n{place}\nprofile = "{profile}"\n{coding}unit = "kg"\n'
