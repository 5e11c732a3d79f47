"""What the agent needs of the computer it runs on: its data folder, and systemd."""

import contextlib
import fcntl
import os
import socket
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
