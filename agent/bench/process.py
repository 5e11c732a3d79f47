"""The real agent as a child process, which never outlives the bench."""

import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path

from agent.control.client import Client, RejectedError, UnreachableError
from agent.control.messages import MAX_NOTE_LENGTH, Command, Note
from agent.values import Snapshot

# `cfbmon run`, which also stops when its input ends. That happens even if the bench is killed.
_PROGRAM = """
import os, signal, sys, threading
from agent.cli import main

def stop_with_the_bench():
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)

threading.Thread(target=stop_with_the_bench, daemon=True).start()
sys.exit(main())
"""
_STOP_S = 15.0  # then it is killed
_RETRY_S = 0.2
_KEPT_NOTES = 100


class AgentProcess:
    def __init__(self, config: Path, data_dir: Path, log: Path) -> None:
        self.client, self.log, self._config = Client(data_dir), log, config
        self._process: subprocess.Popen[bytes] | None = None
        self._wanted = False
        self._notes: deque[str] = deque(maxlen=_KEPT_NOTES)
        self._closing = threading.Event()
        self._journaller = threading.Thread(target=self._journal, name="bench notes", daemon=True)

    def start(self) -> None:
        """Does not wait for it to answer."""
        if self._wanted:
            return
        self._reap()
        # -P keeps a folder of the user's, named like one of our packages, from being imported.
        command = [sys.executable, "-P", "-c", _PROGRAM, "run", "-c", str(self._config)]
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C is for the bench, which then stops it in order
            )
        self._wanted = True
        if self._journaller.ident is None:
            self._journaller.start()

    def stop(self) -> None:
        self._wanted = False
        if self._process:
            self._process.terminate()

    def kill(self) -> None:
        self._wanted = False
        if self._process:
            self._process.kill()
        self._reap()

    def close(self) -> None:
        self._closing.set()
        try:
            if self._journaller.is_alive():
                self._journaller.join(_STOP_S)
        finally:
            self.stop()
            self._reap()

    def command(self, command: Command) -> None:
        self.client.command(command)

    def note(self, text: str) -> None:
        """Into its journal, once it runs. That takes a step, for which the script cannot wait."""
        self._notes.append(text[:MAX_NOTE_LENGTH])

    def snapshot(self) -> Snapshot | None:
        with suppress(UnreachableError, RejectedError):
            return self.client.status().snapshot
        return None

    def crash(self) -> str:
        process = self._process
        if process is None or process.poll() is None or not self._wanted:
            return ""
        last = self.log.read_text(errors="replace").strip().rpartition("\n")[2]
        return (
            f"the agent ended by itself, with status {process.returncode}; {self.log} ends: {last}"
        )

    def _reap(self) -> None:
        if process := self._process:
            with process:
                try:
                    process.wait(_STOP_S)
                except subprocess.TimeoutExpired:
                    process.kill()
            self._process = None

    def _journal(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_RETRY_S)
            with suppress(UnreachableError, RejectedError):
                while self._notes:
                    self.client.command(Note(self._notes[0]))
                    self._notes.popleft()
