"""The configuration that matches the simulated devices."""

from drivers.simulated.bench import INSTRUMENTS, Bench
from drivers.simulated.scale import DECIMALS

_CUSTOM = """address = 80
type = "int32"
faults = [{ address = 8, mask = 0x0240, meaning = "overload or cell error" }]
"""


def rig_file(bench: Bench, server_port: int) -> str:
    """To be saved in the bench's folder."""
    daq = bench.daq_settings
    signals = (
        f"""[signals.{name}]
host = "127.0.0.1"
port = {bench.instruments.port}
address = {address}
type = "int16"
decimals = {decimals}
unit = "{unit}"
detectors = []  # it follows the fuel, so its changes are no news
"""
        for address, (name, (decimals, unit)) in enumerate(INSTRUMENTS.items())
    )
    sections = (
        '# The simulated rig.\ndata_dir = "data"\n',
        _scale(
            "line1", f'host = "127.0.0.1"\nport = {bench.line1.port}', bench.settings.profiles[0]
        ),
        _scale("line2", f'device = "{bench.line2.link.name}"', bench.settings.profiles[1]),
        f"""[daqs.riser]
device = "{daq.device.rpartition("/")[2]}"
protocol = "{daq.protocol}"
rate_hz = {daq.rate_hz:g}
channels = [{{ name = "{daq.channels[0].name}", unit = "Pa", scale = {daq.channels[0].scale} }}]
""",
        *signals,
        f'[plc.server]\nhost = "127.0.0.1"\nport = {server_port}\n',
        f'[plc.push]\nhost = "127.0.0.1"\nport = {bench.plc.port}\n',
    )
    return "\n".join(sections)


def _scale(name: str, place: str, profile: str) -> str:
    coding = "" if profile == "flintec-dad141" else f"decimals = {DECIMALS}\n"
    coding += _CUSTOM if profile == "custom" else ""
    return f'[scales.{name}]\n{place}\nprofile = "{profile}"\n{coding}unit = "kg"\n'
