"""`cfbmon simulate`."""

import contextlib
import io
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Annotated

from typer import Option

from agent.bench import BenchRun, Verdict
from agent.bench.script import Scenario, acceptance_suite, choose, parse_script
from agent.cli.common import new_app
from agent.drafts import whole_file
from agent.errors import AgentError, InputError
from agent.outputs import check_target
from agent.wording import suggestion
from drivers.daq.models import ProtocolName
from drivers.modbus import words
from drivers.modbus.words import WordOrder
from drivers.recording import decode_text
from drivers.simulated.bench import Bench
from drivers.simulated.rig import Rig
from drivers.simulated.scale import MODELS

app = new_app()

_REPORT_S = 10.0
_INTERRUPTED = 130


@app.command()
def simulate(
    folder: Annotated[
        Path, Option("--dir", metavar="DIR", help="For rig.toml and the serial ports' names.")
    ] = Path("simulated"),
    port: Annotated[
        int, Option(min=0, max=65533, help="Line 1's; the next two are used too. 0: any free.")
    ] = 5020,
    plc_port: Annotated[
        int, Option(min=0, max=65535, help="Where a PLC finds the agent. 0: any free.")
    ] = 5502,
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
    only_list: Annotated[
        bool, Option("--list", help="List the actions and quantities, or the suite, and stop.")
    ] = False,
    agent: Annotated[bool, Option("--agent", help="Run the agent too.")] = False,
    suite: Annotated[
        bool, Option("--suite", help="Run the acceptance suite for a PLC program.")
    ] = False,
    only: Annotated[
        list[str] | None, Option(metavar="SCENARIO", help="Run only this one. May be repeated.")
    ] = None,
    truth: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Write what the rig really does.")
    ] = None,
    junit: Annotated[Path | None, Option(metavar="FILE.xml", help="Write the verdict.")] = None,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Listen here, for a PLC on another computer.")
    ] = "127.0.0.1",
    word_order: Annotated[WordOrder, Option(help="Of the floats that the PLC meets.")] = "ABCD",
    plc_writes: Annotated[
        bool, Option("--plc-writes", help="Your PLC writes line 1's speed and contact, at 4000.")
    ] = False,
) -> int:
    """Serve the simulated devices, and write a configuration for them.

    Actions such as `line1 refill` or `line2 unplug` are read from standard input. A script with
    `expect` lines ends with a verdict: 0 if all held, 1 if not, and 2 for a bad script.
    """
    for profile in {line1, line2} - MODELS.keys():
        raise InputError(f"there is no profile {profile!r}; {suggestion(profile, MODELS)}")
    if suite and (script or speed != 1):
        raise InputError("--suite brings its own script, and runs in real time; give it alone")
    run = BenchRun(
        folder,
        loop=loop,
        agent=agent or suite,
        plc_port=plc_port,
        plc_writes=plc_writes,
        truth=truth,
        rig=Rig(seed, rate),
        echo=_say,
        port=port,
        profiles=(line1, line2),
        protocol=protocol,
        speed=speed,
        host=host,
        word_order=word_order,
    )
    if only_list:
        print(acceptance_suite() if suite else _listing(run), end="")
        return 0
    text = acceptance_suite() if suite else decode_text(script.read_bytes()) if script else ""
    scenarios = choose(parse_script(text, run.stand, str(script)), only or ())
    expects = any(line.expectation for scenario in scenarios for line in scenario.lines)
    judged = expects or bool(agent and script)
    if junit and not judged:
        raise InputError("--junit needs a verdict; give --suite, or a script with `expect` lines")
    for flag, path, other in (("--truth", truth, junit), ("--junit", junit, truth)):
        if path:
            folder.mkdir(parents=True, exist_ok=True)  # the file may be meant to go there
            check_target(flag, path, [script, run.config, other])

    run.stop.on_signals()
    with run:
        if junit and junit.is_file():
            junit.unlink()  # or a run that breaks off would leave an earlier verdict
        if seconds is not None:
            run.end_after(seconds)
        if suite:
            run.wait_for_plc()
        run.start()
        _say(f"Watch it with: cfbmon tui -c {run.config}" if suite else _greeting(run))
        threading.Thread(target=_obey_input, args=(run.stand.bench,), daemon=True).start()
        if not judged:
            _run_on(run, scenarios)
            return 0
        verdict = run.play(scenarios)
    return _report(verdict, run, junit, script.stem if script else "suite")


def _say(text: str) -> None:
    print(text, flush=True)


def _listing(run: BenchRun) -> str:
    lines = [f"{name:<22} {action.meaning}" for name, action in run.stand.bench.actions.items()]
    fields: dict[str, list[str]] = {}
    for owner, _, field in (name.rpartition(".") for name in run.stand.kinds):
        fields.setdefault(owner, []).append(field)
    lines += ["", "For `expect`, as in true.line1.flow_kg_h:"]
    lines += [f"{owner + '.':<22} {', '.join(names)}" for owner, names in fields.items()]
    return "".join(f"{line}\n" for line in lines)


def _greeting(run: BenchRun) -> str:
    if run.stand.agent:
        return f"Simulating, with the agent. {run.addresses}"
    return (
        f"Simulating. Start the agent with: cfbmon run -c {run.config}\n"
        "Type an action such as `line1 refill`; `cfbmon simulate --list` has all."
    )


def _run_on(run: BenchRun, scenarios: list[Scenario]) -> None:
    """With nothing to judge, the rig runs until it is stopped, and tells the truth now and then."""
    due_s = time.monotonic() + _REPORT_S

    def report() -> None:
        nonlocal due_s
        if time.monotonic() >= due_s:
            due_s = time.monotonic() + _REPORT_S
            _say(_truth(run.stand.bench))

    run.on_tick = report
    run.play(scenarios)
    while run.tick():
        if run.stand.agent and (crash := run.stand.agent.crash()):
            raise AgentError(crash)
    if not run.stop.wait(0):
        _say(_truth(run.stand.bench))


def _report(verdict: Verdict, run: BenchRun, junit: Path | None, title: str) -> int:
    if junit:
        with whole_file(junit) as file:
            file.write(verdict.junit(title))
    if run.store.exists():
        print(f"\nTo see the run: cfbmon tui --db {run.store}, or cfbmon report --db {run.store}")
    print(f"\n{verdict}")
    return 0 if verdict.passed else _INTERRUPTED if run.stop.wait(0) else 1


def _obey_input(bench: Bench) -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTTIN})  # or a background job would stop
    # Unbuffered, since a daemon thread must not hold the lock of sys.stdin when we exit.
    with contextlib.suppress(OSError), io.FileIO(0, closefd=False) as lines:
        for line in filter(bytes.strip, lines):
            try:
                _say(bench.act(line.decode(errors="replace")))
            except (ValueError, AgentError, InputError) as error:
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
