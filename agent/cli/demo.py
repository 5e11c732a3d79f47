"""`cfbmon demo`."""

import itertools
import math
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Annotated

from typer import Option

from agent.cli.common import has_terminal, new_app
from agent.cli.tui import viewer_command
from agent.control.status_text import status_line
from agent.demo.show import running_demo
from agent.errors import AgentError
from agent.live.desk import Desk
from agent.live.timing import Stop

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
        folder = Path(name)
        if has_terminal() and not headless:
            _with_viewer(folder, seed, seconds, stop)
            return
        with running_demo(folder, seed) as (desk, config):
            server = config.plc.server
            print(f"A simulated rig. Its PLC registers are on {server and server.place}.")
            _print_status(desk, seconds, stop)


def _with_viewer(folder: Path, seed: int, seconds: float, stop: Stop) -> None:
    # The viewer loads while the history is made, and waits for the agent as it always does.
    with subprocess.Popen(viewer_command(folder / "data")) as viewer:
        try:
            with running_demo(folder, seed):
                end_s = time.monotonic() + seconds
                while viewer.poll() is None and time.monotonic() < end_s and not stop.wait(0.1):
                    pass
                failed = bool(viewer.returncode)
                viewer.terminate()
        finally:
            viewer.terminate()
    if failed:
        raise AgentError("the terminal UI failed; `cfbmon demo --headless` runs without it")


def _print_status(desk: Desk, seconds: float, stop: Stop) -> None:
    start_s = time.monotonic()
    for second in itertools.count():
        print(f"{second:4} s | {status_line(desk.status())}", flush=True)
        if second + 1 > seconds or stop.wait(start_s + second + 1 - time.monotonic()):
            return
