"""`cfbmon simulate`."""

import contextlib
import io
import itertools
import math
import re
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Annotated

from typer import Option

from agent.cli.common import new_app
from agent.demo.rig_file import rig_file
from agent.errors import AgentError, InputError
from agent.live.host import lock_folder
from agent.live.timing import Stop
from agent.wording import suggestion
from drivers.daq.models import ProtocolName
from drivers.modbus import words
from drivers.recording import decode_text
from drivers.simulated.bench import Bench, BenchSettings
from drivers.simulated.rig import Rig
from drivers.simulated.scale import MODELS

app = new_app()

_REPORT_S = 10.0


@app.command()
def simulate(
    folder: Annotated[
        Path, Option("--dir", metavar="DIR", help="For rig.toml and the serial ports' names.")
    ] = Path("simulated"),
    port: Annotated[
        int, Option(min=0, max=65533, help="Line 1's; the next two are used too. 0: any free.")
    ] = 5020,
    plc_port: Annotated[int, Option(min=1, max=65535, help="For [plc.server].")] = 5502,
    line1: Annotated[str, Option(metavar="PROFILE", help="The scale on TCP.")] = "laumas",
    line2: Annotated[str, Option(metavar="PROFILE", help="The scale on RTU.")] = "dini-argeo",
    protocol: Annotated[ProtocolName, Option(help="The DAQ's.")] = "text",
    rate: Annotated[float, Option(min=10, max=10_000, metavar="HZ", help="The DAQ's.")] = 1000,
    seed: Annotated[int, Option(min=0)] = 0,
    speed: Annotated[
        float, Option(min=0.1, max=1000, help="Run the hoppers so much faster; so is their flow.")
    ] = 1,
    script: Annotated[
        Path | None, Option(metavar="FILE", help="Lines such as `60 line1 refill 4 20`.")
    ] = None,
    seconds: Annotated[float | None, Option(min=0, help="Stop after this long.")] = None,
    loop: Annotated[
        bool, Option("--loop", help="A simulated PLC controls line 1 through the agent.")
    ] = False,
    only_list: Annotated[bool, Option("--list", help="List the actions, and stop.")] = False,
) -> None:
    """Serve the simulated devices, and write a configuration for them.

    Actions such as `line1 refill` or `line2 unplug` are read from standard input.
    """
    for profile in {line1, line2} - MODELS.keys():
        raise InputError(f"there is no profile {profile!r}; {suggestion(profile, MODELS)}")
    settings = BenchSettings(
        folder=folder.absolute(),
        port=port,
        profiles=(line1, line2),
        protocol=protocol,
        speed=speed,
        agent_port=plc_port if loop else None,
    )
    bench = Bench(Rig(seed, rate), settings)
    if only_list:
        print(*(f"{name:<22} {action.meaning}" for name, action in bench.actions.items()), sep="\n")
        return
    steps = _read_script(script, bench) if script else []
    stop = Stop().on_signals()
    with lock_folder(folder, "simulator"), _entered(bench):
        path = _save(folder / "rig.toml", rig_file(bench, plc_port))
        bench.go(steps)
        print(f"Simulating. Start the agent with: cfbmon run -c {path}")
        print(
            "Type an action such as `line1 refill`; `cfbmon simulate --list` has all.", flush=True
        )
        threading.Thread(target=_obey_input, args=(bench,), daemon=True).start()
        end_s = time.monotonic() + (math.inf if seconds is None else seconds)
        while (left_s := end_s - time.monotonic()) > 0 and not stop.wait(min(left_s, _REPORT_S)):
            print(_truth(bench), flush=True)


def _entered(bench: Bench) -> contextlib.ExitStack:
    stack = contextlib.ExitStack()
    try:
        stack.enter_context(bench)
    except OSError as error:
        ports = f"ports {bench.settings.port} to {bench.settings.port + 2}"
        raise AgentError(
            f"cannot serve on {ports}: {error.strerror}; choose others with --port"
        ) from error
    return stack


def _save(path: Path, text: str) -> Path:
    """An earlier file may have been edited, so it is kept."""
    if path.exists() and path.read_bytes() != text.encode():
        names = (path.with_name(f"{path.name}.{number}") for number in itertools.count(1))
        print(f"The earlier {path} is now {path.rename(next(n for n in names if not n.exists()))}.")
    path.write_text(text, encoding="utf-8")
    return path


def _read_script(path: Path, bench: Bench) -> list[tuple[float, str]]:
    steps = []
    for number, line in enumerate(decode_text(path.read_bytes()).splitlines(), 1):
        if parts := line.partition("#")[0].split():
            action = " ".join(parts[1:])
            try:
                if not re.fullmatch(r"\d+\.?\d*", parts[0]):
                    raise ValueError("begin with the time in seconds, as in `60 line1 refill`")
                bench.parse(action)
            except ValueError as error:
                raise InputError(f"{path}, line {number}: {error}") from error
            steps.append((float(parts[0]), action))
    return steps


def _obey_input(bench: Bench) -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTTIN})  # or a background job would stop
    # Unbuffered, since a daemon thread must not hold the lock of sys.stdin when we exit.
    with contextlib.suppress(OSError), io.FileIO(0, closefd=False) as lines:
        for line in filter(bytes.strip, lines):
            try:
                print(bench.act(line.decode(errors="replace")), flush=True)
            except ValueError as error:
                print(error, file=sys.stderr, flush=True)


def _truth(bench: Bench) -> str:
    """Beside what the agent has written into the simulated PLC."""
    parts, registers = [], bench.plc_memory.registers
    for index, (name, truth) in enumerate(bench.rig.truth.items()):
        block = registers[100 + 20 * index :][:20]
        pushed = f"{words.decode(block[:2], 'float32'):.2f}, quality {block[8]}"
        true = f"{truth.mass_kg:.3f} kg, {truth.flow_kg_h * bench.settings.speed:.2f} kg/h"
        parts.append(f"{name} truly {true} (the PLC has {pushed})")
    if plc := bench.controller:
        aim = f"set-point {plc.setpoint_kg_h:.2f} kg/h, speed {plc.control.speed:.1f} %"
        parts.insert(1, f"{aim}, {plc.control.mode.name.lower()}")
    return f"{bench.rig.time_s:5.0f} s | " + " | ".join(parts)
