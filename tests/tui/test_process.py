"""The UI as a process on a real terminal: how it starts and how it ends."""

import os
import select
import signal
import subprocess
import sys
import termios
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from agent.cli.tui import viewer_command
from tests.tui.driving import PATIENCE_S
from tests.tui.rigs import Agent

LEFT = b"\x1b[?1049l"  # the alternate screen


class Terminal:
    def __init__(self):
        self.ours, self.theirs = os.openpty()
        termios.tcsetwinsize(self.ours, (24, 80))
        self.modes, self.output = termios.tcgetattr(self.theirs), b""

    def until(self, condition):
        end_s = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < end_s, self.output[-3000:]
            if select.select([self.ours], [], [], 0.1)[0]:
                self.output += os.read(self.ours, 1 << 16)

    def shows(self, text):
        self.until(lambda: text in self.output)


@contextmanager
def running(command, **environment):
    terminal = Terminal()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal.theirs)
    environment = {**os.environ, "TERM": "xterm", **environment}
    process = subprocess.Popen(command, **streams, env=environment)
    try:
        yield terminal, process
    finally:
        process.kill()
        process.wait()
        for end in (terminal.ours, terminal.theirs):
            with suppress(OSError):
                os.close(end)


def alive(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


@pytest.mark.parametrize("how", [b"\x03", signal.SIGTERM, signal.SIGHUP])
def test_it_restores_the_terminal(tmp_path, how):
    with running(viewer_command(tmp_path), NO_COLOR="1") as (terminal, process):
        terminal.shows(b"NO AGENT")
        os.write(terminal.ours, how) if isinstance(how, bytes) else process.send_signal(how)
        terminal.shows(LEFT)
        assert process.wait(PATIENCE_S) == 0
        assert termios.tcgetattr(terminal.theirs) == terminal.modes


def test_it_ends_when_the_terminal_closes_without_a_signal(tmp_path):
    with running(viewer_command(tmp_path)) as (terminal, process):
        terminal.shows(b"NO AGENT")
        os.dup2(terminal.theirs, terminal.ours)  # closes our end
        assert process.wait(PATIENCE_S) == 0


def test_keys_that_come_in_one_burst_go_into_the_dialog(tmp_path):
    with (
        Agent(tmp_path, {"coal": 7.2}, history_s=2) as agent,
        running(viewer_command(agent.client.data_dir)) as (terminal, _),
    ):
        terminal.shows(b"coal")
        os.write(terminal.ours, b"nquite a blast 1\r")
        terminal.shows(b"note added")
        assert [e.detail for e in agent.client.journal() if e.kind == "note"] == ["quite a blast 1"]


@pytest.mark.parametrize("killed", [False, True])
def test_the_demo_leaves_no_process_behind(tmp_path, killed):
    command = [sys.executable, "-m", "agent.cli", "demo"]
    with running(command, TMPDIR=str(tmp_path)) as (terminal, demo):
        terminal.shows(b"Overview" if killed else b"burning")
        (viewer,) = Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text().split()
        demo.kill() if killed else os.write(terminal.ours, b"q")
        terminal.shows(LEFT)
        terminal.until(lambda: not alive(viewer) and demo.poll() is not None)
        assert killed or (demo.returncode, list(tmp_path.iterdir())) == (0, [])
