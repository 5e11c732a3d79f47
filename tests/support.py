"""Helpers for tests that meet real sockets, ptys and threads."""

import os
import re
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager

import pytest

from agent.config.load import load_config
from drivers.modbus.link import ClientLink
from drivers.simulated.station import TcpStation

SCALE = '[scales.line1]\nhost = "127.0.0.1"\nport = 9\nprofile = "laumas"\ndecimals = 3\n'


def eventually(condition, timeout_s=20.0):
    """The condition's value, once that is true."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "it did not come true in time"
        time.sleep(0.02)
    return value


def needs(program, package=None):
    """The path of a system program. Without it the test is skipped, but never under .ci/run."""
    if path := shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin"):
        return path
    ending = pytest.fail if os.environ.get("CFBMON_CI") else pytest.skip
    return ending(f"{program} is missing: apt-get install {package or program}")


def mbpoll(options, target):
    """The values that libmodbus's own client reads, or else all that it printed."""
    command = [needs("mbpoll"), "-0", "-1", "-o", "5", *options.split(), *target.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    values = [float(value) for value in re.findall(r"\]: \t(\S+)", done.stdout)]
    return values or done.stdout + done.stderr


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def running(thing):
    thing.start()
    try:
        yield thing
    finally:
        thing.stop()


def link_to(station, **settings):
    settings = {"timeout_s": 2.0} | settings
    if isinstance(station, TcpStation):
        return ClientLink(host="127.0.0.1", port=station.port, **settings)
    return ClientLink(device=str(station.link), **settings)


def own_address(request):
    """A unit whose registers each hold the address asked for, so a mixed-up reply shows."""
    return [request.address] * request.size


def configure(folder, text):
    (folder / "rig.toml").write_text(text)
    return load_config(folder / "rig.toml")


class FakeClock:
    def __init__(self, now_s=0.0):
        self.now_s = now_s

    def __call__(self):
        return self.now_s
