"""What the agent needs of the computer it runs on: its data folder, systemd and Linux."""

import contextlib
import fcntl
import functools
import os
import re
import socket
import time
from collections.abc import Iterator
from pathlib import Path

from agent.errors import AgentError


@contextlib.contextmanager
def lock_folder(data_dir: Path, who: str = "agent") -> Iterator[None]:
    """Locks the folder itself, which works on a read-only disk and ends with the process."""
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
        folder = os.open(data_dir, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        remedy = "choose a folder that this user may write"
        raise AgentError(f"cannot use {data_dir}: {error.strerror}; {remedy}") from error
    try:
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            remedy = "stop it, or use another folder"
            raise AgentError(f"another {who} already runs in {data_dir}; {remedy}") from None
        yield
    finally:
        os.close(folder)


def notify_systemd(message: str) -> None:
    """Does nothing outside a `Type=notify` unit, and never waits."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
            abstract = address.startswith("@")
            line.sendto(
                message.encode(), socket.MSG_DONTWAIT, f"\0{address[1:]}" if abstract else address
            )


def memory_mb() -> float:
    """This process's resident and swapped memory, in MiB. 0 where Linux does not tell."""
    with contextlib.suppress(OSError):
        status = Path("/proc/self/status").read_bytes()
        return sum(map(int, re.findall(rb"Vm(?:RSS|Swap):\s*(\d+)", status))) / 1024
    return 0.0


@functools.cache
def boot_id() -> str:
    with contextlib.suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""


def since_boot_s() -> float:
    """Seconds since boot. Unlike the wall clock, this is never adjusted."""
    return time.clock_gettime(time.CLOCK_BOOTTIME)
