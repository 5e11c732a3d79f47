"""`cfbmon demo`."""

import itertools
import logging
import math
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Annotated

from typer import Option

from agent.cli.common import has_terminal, new_app
from agent.cli.tui import viewer_command
from agent.control.status_text import status_line
from agent.errors import AgentError
from agent.live.timing import Stop
from agent.values import Status

app = new_app()


@app.command()
def demo(
    headless: Annotated[bool, Option("--headless", help="Print status lines instead.")] = False,
    seconds: Annotated[float | None, Option(min=0, help="Stop after this long.")] = None,
    seed: Annotated[int, Option(min=0, help="Of the simulated rig.")] = 0,
) -> None:
    """Run a simulated rig, the agent and the terminal UI in one. Nothing is left behind."""
    stop, seconds = Stop().on_signals(), math.inf if seconds is None else seconds
    with tempfile.TemporaryDirectory(prefix="cfbmon-demo-") as name:
        show = _with_viewer if has_terminal() and not headless else _with_status_lines
        show(Path(name), seed, seconds, stop)


def _with_viewer(folder: Path, seed: int, seconds: float, stop: Stop) -> None:
    logging.getLogger().addHandler(logging.NullHandler())  # or warnings would land on the UI
    command = [*viewer_command(folder / "data"), "--demo", str(os.getpid())]
    with subprocess.Popen(command) as viewer:
        try:
            from agent.demo.show import running_demo  # only now, so that both load side by side

            with running_demo(folder, seed):
                end_s = time.monotonic() + seconds
                while viewer.poll() is None and time.monotonic() < end_s and not stop.wait(0.1):
                    pass
                failed = (viewer.returncode or 0) > 0
                viewer.terminate()
        finally:
            viewer.terminate()
    if failed:
        raise AgentError("the terminal UI failed; `cfbmon demo --headless` runs without it")


def _with_status_lines(folder: Path, seed: int, seconds: float, stop: Stop) -> None:
    from agent.demo.show import running_demo

    with running_demo(folder, seed) as (desk, config):
        server = config.plc.server
        print(f"A simulated rig. Its PLC registers are on {server and server.place}.")
        start_s = time.monotonic() + 0.2  # clear of the steps, or a line could show the same one
        for second in itertools.count():
            status = desk.status()
            print(f"{second:4} s | {_control(status)} | {status_line(status)}", flush=True)
            if second + 1 > seconds or stop.wait(start_s + second + 1 - time.monotonic()):
                return


def _control(status: Status) -> str:
    written = {signal.name: signal.value for signal in status.snapshot.signals}
    return f"set-point {written['setpoint']:.2f} kg/h, screw {written['screw']:.1f} %"
