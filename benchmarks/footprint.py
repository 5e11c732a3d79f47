"""What the running agent costs, with simulated devices in a process of their own.

python -m benchmarks.footprint [SECONDS] [--formulas]
"""

import argparse
import asyncio
import multiprocessing
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from agent.control.client import Client
from drivers.daq.settings import DaqChannel, DaqSettings
from drivers.modbus import words
from drivers.modbus.frames import Frame, Request
from drivers.modbus.responder import read_only
from drivers.simulated.bed import Bed
from drivers.simulated.daq import SimulatedDaq
from drivers.simulated.hopper import Hopper
from drivers.simulated.module import InputModule
from drivers.simulated.scale import SimulatedScale
from drivers.simulated.station import SerialStation, TcpStation

RATE_HZ = 5000
REFERENCE_S = 45
SETTLING_S = 75  # until the flows are good and the bed is being judged
READ = Frame(1, 1, Request(3, 0, 120).body()).to_bytes(rtu=False)
RECIPES = (  # as long as those of the manual
    "line0.flow_kg_h * (lhv * (1 - moisture) - 2.443 * moisture) / 3.6",
    "100 * line1.flow_kg_h / (line0.flow_kg_h + line1.flow_kg_h)",
    "209.5 / (209.5 - air)",
    "dp0.mean * pi / 4 * diameter^2 / 9.81",
    "air / 3600 * (screw0 + 273.15) / 273.15 / (pi / 4 * diameter^2)",
)


def serve_devices(folder, scales, channels, ready, *, with_signals=False):
    """Half of the scales on TCP and half on one RTU bus, and a DAQ for each channel.

    `with_signals` adds a speed for each scale and one air flow, all polled from one more device.
    """
    speeds, rng = [0.0] * scales, np.random.default_rng(0)

    def scale(n):
        hopper, start_s = Hopper(seed=n), time.monotonic() - 1

        def weigh():
            truth = hopper.advance(time.monotonic() - start_s - hopper.time_s)
            speeds[n] = truth.speed_reading
            return truth.reading_kg

        return SimulatedScale("laumas", weigh)

    def drives(request):
        values = (*speeds, rng.normal(100, 0.3))
        return read_only(request, [word for v in values for word in words.encode(v, "float32")])

    sections, signals = [], [*(f"screw{n}" for n in range(scales)), "air"] * with_signals
    (drive_station := TcpStation({1: drives})).start()
    for n, name in enumerate(signals):
        place = f'host = "127.0.0.1"\nport = {drive_station.port}\naddress = {2 * n}'
        sections.append(f'[signals.{name}]\n{place}\ntype = "float32"\n')
    SerialStation({n: scale(n) for n in range(1, scales, 2)}, folder / "bus").start()
    for n in range(scales):
        place = f'device = "bus"\nunit_id = {n}'
        if n % 2 == 0:
            station = TcpStation({1: scale(n)})
            station.start()
            place = f'host = "127.0.0.1"\nport = {station.port}'
        speed = f'speed = "screw{n}"\n' * with_signals
        sections.append(f'[scales.line{n}]\n{place}\nprofile = "laumas"\ndecimals = 3\n{speed}')
    for n in range(channels):
        bed, device = Bed(RATE_HZ, n), str(folder / f"daq{n}")
        settings = DaqSettings(device=device, rate_hz=RATE_HZ, channels=(DaqChannel(name="p"),))
        SimulatedDaq(settings, lambda count, bed=bed: bed.samples(count)[:, None]).start()
        load = f', load = "air", reference_s = {REFERENCE_S}' * with_signals
        listed = f'channels = [{{ name = "dp{n}"{load} }}]'
        sections.append(f'[daqs.daq{n}]\ndevice = "{device}"\nrate_hz = {RATE_HZ}\n{listed}\n')
    ready.put("".join(sections))
    time.sleep(86400)


def serve_modules(modules, ready):
    """Each on its own TCP port, with eight noisy 4-20 mA inputs that have the default detector."""
    sections, rng = [], np.random.default_rng(0)
    for n in range(modules):
        station = TcpStation({1: InputModule(lambda: rng.normal(12, 0.02, 8).tolist())})
        station.start()
        loop = 'type = "uint16"\nfactor = 0.001\nat_4ma = 0\nat_20ma = 1200'
        sections.append(f'[links.rack{n}]\nhost = "127.0.0.1"\nport = {station.port}\n{loop}\n')
        sections += [f'[signals.t{n}-{k}]\nlink = "rack{n}"\naddress = {k}\n' for k in range(8)]
    ready.put("".join(sections))
    time.sleep(86400)


def serve_bare(port, ready):
    async def serve():
        device = SimDevice(0, [SimData(0, count=200, datatype=DataType.REGISTERS)])
        server = ModbusTcpServer(device, address=("127.0.0.1", port))
        await server.serve_forever(background=True)
        ready.put("")
        await server.serving

    asyncio.run(serve())


@contextmanager
def in_process(function, *arguments):
    ready = multiprocessing.Queue()
    process = multiprocessing.Process(target=function, args=(*arguments, ready), daemon=True)
    process.start()
    try:
        yield ready.get()
    finally:
        process.terminate()
        process.join()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def connect(port):
    for _ in range(3000):
        with suppress(ConnectionRefusedError):
            return socket.create_connection(("127.0.0.1", port), 10)
        time.sleep(0.01)
    raise SystemExit("the server did not start")


def read_ms(connection):
    start_s = time.perf_counter()
    connection.sendall(READ)
    if len(connection.recv(300)) != 249:
        raise SystemExit("a read got a wrong reply")
    return 1000 * (time.perf_counter() - start_s)


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def proc_number(pid, file, name):
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))


@contextmanager
def running_agent(scales, channels, modules=0, more=""):
    """Gives its process, its folder, a PLC's connection, and how long it took to start.

    With modules, their inputs are the only signals.
    """
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        devices = partial(serve_devices, with_signals=not modules)
        sections = stack.enter_context(in_process(devices, folder, scales, channels))
        sections += stack.enter_context(in_process(serve_modules, modules)) + more
        (folder / "rig.toml").write_text(f"{sections}[plc.server]\nport = {(port := free_port())}")
        command = [Path(sys.executable).with_name("cfbmon"), "run", "-c", folder / "rig.toml"]
        start_s = time.monotonic()
        agent = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        stack.callback(agent.terminate)
        plc = stack.enter_context(connect(port))
        read_ms(plc)  # the first answer already has a heartbeat
        yield agent, folder, plc, time.monotonic() - start_s


def measure_formulas(seconds):
    """Two agents at the same time, as the computer's other work would hide the difference."""
    texts = [text for _ in range(6) for text in RECIPES]
    more = "[constants]\nlhv = 19\nmoisture = 0.1\ndiameter = 0.2\n"
    more += "".join(f'[signals.f{n}]\nformula = "{t}"\nhigh = 1e6\n' for n, t in enumerate(texts))
    with running_agent(2, 1) as without, running_agent(2, 1, more=more) as with_formulas:
        agents, folders, plcs, _ = zip(without, with_formulas, strict=True)
        time.sleep(SETTLING_S)
        start_s, start_cpu_s = time.monotonic(), np.array([cpu_s(a.pid) for a in agents])
        while (lasted_s := time.monotonic() - start_s) < seconds:
            for plc in plcs:
                time.sleep(0.05)
                read_ms(plc)
        bare, full = 100 * ([cpu_s(agent.pid) for agent in agents] - start_cpu_s) / lasted_s
        signals = Client(folders[1] / "data").status().snapshot.signals
    print(f"{len(texts)} formulas on 2 scales and 1 x {RATE_HZ} Hz, for {seconds} s")
    print(f"  CPU {full:.2f} % of a core, and {bare:.2f} % without them: {full - bare:+.2f}")
    print(f"  qualities at the end: {sorted({str(s.quality) for s in signals if s.formula})}")


def measure(scales, channels, modules, seconds):
    with ExitStack() as stack:
        stack.enter_context(in_process(serve_bare, bare_port := free_port()))
        agent, folder, plc, heartbeat_s = stack.enter_context(
            running_agent(scales, channels, modules)
        )
        bare = stack.enter_context(connect(bare_port))

        time.sleep(SETTLING_S)
        start_s, start_cpu_s, delays_ms = time.monotonic(), cpu_s(agent.pid), []
        # At random moments, ten times a second each, so that reads meet every phase of the step.
        for pauses_s in np.random.default_rng(0).uniform(0.02, 0.08, (10 * seconds, 2)):
            for pause_s, connection in zip(pauses_s, (plc, bare), strict=True):
                time.sleep(pause_s)
                delays_ms.append(read_ms(connection))
        cpu_share = (cpu_s(agent.pid) - start_cpu_s) / (time.monotonic() - start_s)
        peak_mib = proc_number(agent.pid, "status", "VmHWM") / 1024
        status = Client(folder / "data").status()

    ours_ms, bare_ms = np.percentile(np.reshape(delays_ms, (-1, 2)), 99, axis=0)
    states = [*status.snapshot.scales, *status.snapshot.pressures, *status.snapshot.signals]
    lost = sum(n for link in status.links.values() for k, n in link.counts.items() if "lost" in k)
    factors = {str(scale.feed_factor_quality) for scale in status.snapshot.scales}
    beds = {str(pressure.condition) for pressure in status.snapshot.pressures}
    signals = f"{8 * modules} signals on {modules} modules" if modules else "speeds and a load"
    print(f"{scales} scales, {channels} x {RATE_HZ} Hz, {signals}, for {seconds} s")
    print(f"  CPU {100 * cpu_share:.2f} % of a core, peak resident {peak_mib:.1f} MiB")
    print(f"  first heartbeat after {heartbeat_s:.2f} s")
    print(
        f"  read p99 {ours_ms:.2f} ms, bare server {bare_ms:.2f} ms: {ours_ms / bare_ms:.2f} times"
    )
    print(f"  step jitter p99 {status.jitter_p99_ms:.2f} ms, {status.snapshot.missed_steps} missed")
    print(
        f"  {lost} samples lost; qualities at the end: {sorted({str(s.quality) for s in states})}"
    )
    print(f"  feed factors: {sorted(factors)}; beds: {sorted(beds)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=int, nargs="?", default=180)
    parser.add_argument("--formulas", action="store_true", help="only what thirty formulas add")
    arguments = parser.parse_args()
    for size in () if arguments.formulas else ((2, 1, 0), (16, 8, 0), (2, 1, 16)):
        measure(*size, seconds=arguments.seconds)
    measure_formulas(arguments.seconds)
