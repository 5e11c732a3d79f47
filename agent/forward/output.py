"""What MQTT, the notifier and the two servers have in common."""

import logging
import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from agent.alarms.table import AlarmKind
from agent.control.client import Client
from agent.errors import AgentError, InputError
from agent.forward.state import FOLDER, OutputState
from agent.store.schema import FILE_NAME
from agent.values import Status

Task = Callable[[], float]  # does some work, and returns the seconds to wait before the next call

POLL_S = 2.0  # for news from the agent and the store
FORMAT_VERSION = 2  # of the files that the forwarder keeps between runs

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Rig:
    """The agent that is forwarded."""

    name: str
    data_dir: Path
    alarm_kinds: dict[str, AlarmKind]
    stopping: threading.Event = field(default_factory=threading.Event)

    @property
    def store(self) -> Path:
        return self.data_dir / FILE_NAME

    @property
    def folder(self) -> Path:
        return self.data_dir / FOLDER

    def status(self) -> Status | str:
        """The agent's present status, or why there is none to trust."""
        try:
            status = Client(self.data_dir).status()
        except (AgentError, InputError) as error:
            return str(error)
        return "the agent's loop has stalled; look at its log" if status.stalled else status


class Output(ABC):
    """The constructor raises `InputError` for bad settings. Later trouble shows in `states`."""

    @abstractmethod
    def tasks(self) -> list[Task]:
        """Each is called again and again, in a thread of its own."""

    @abstractmethod
    def states(self) -> list[OutputState]:
        """From any thread."""

    @abstractmethod
    def close(self) -> None:
        """After the tasks have ended."""

    def test(self) -> Iterator[str]:
        """Send a test message to each destination, and say what went wrong, if anything."""
        yield from ()


class Problem:
    """What is wrong with something now. Only a change is logged."""

    def __init__(self, subject: str) -> None:
        self.text = ""
        self._subject = subject

    def set(self, text: str) -> None:
        if text and text != self.text:
            log.warning("%s: %s", self._subject, text)
        elif self.text and not text:
            log.info("%s: %s", self._subject, "works again")
        self.text = text


class _Versioned(msgspec.Struct):
    format_version: int
    value: msgspec.Raw = msgspec.Raw()


class SavedFile[T]:
    """A value kept in a file. A power cut leaves its latest version or the one before.

    Raises `InputError` for a file from a newer version.
    """

    def __init__(self, path: Path, kind: type[T]) -> None:
        self.problem = Problem(path.name)
        self._path, self._written = path, b""
        try:
            self._written = path.read_bytes()
            saved = msgspec.json.decode(self._written, type=_Versioned)
            if saved.format_version > FORMAT_VERSION:
                remedy = "upgrade cfbmon, or delete the file to begin as if for the first time"
                raise InputError(f"{path} is from a newer cfbmon and was left untouched; {remedy}")
            self.value = msgspec.json.decode(saved.value, type=kind)
        except FileNotFoundError:
            self.value = kind()
        except msgspec.DecodeError, UnicodeDecodeError:
            log.warning("%s is damaged, so this begins as if for the first time", path)
            self.value = kind()

    def save(self) -> None:
        """A full disk must not stop the sending, which may be what tells someone of it."""
        text = msgspec.json.encode({"format_version": FORMAT_VERSION, "value": self.value})
        if text == self._written:
            return
        draft = self._path.with_suffix(".part")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
            folder = os.open(self._path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        except OSError as error:
            outcome = "a restart would send some things again"
            self.problem.set(f"cannot write {self._path}: {error.strerror}; {outcome}")
        else:
            self._written = text
            self.problem.set("")


def read_secret(key: str, path: Path) -> str:
    """The text of a file that the configuration names."""
    try:
        return path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{key}: cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{key}: {path} is not UTF-8 text; save it so") from None


def address_text(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def cannot_listen(address: str, error: Exception) -> str:
    number = getattr(error, "errno", None) or 0
    cause = os.strerror(number) if number > 0 else "no such host"
    return f"cannot listen on {address}: {cause}; choose another host or port"
