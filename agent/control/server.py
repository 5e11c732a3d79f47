"""The agent's end of the control socket. Viewers get threads of their own, never the loop's."""

import contextlib
import logging
import pwd
import socket
import struct
import threading
from collections.abc import Callable
from pathlib import Path

import msgspec

from agent.control.address import SOCKET_NAME, socket_address
from agent.control.messages import Reply, Request
from agent.errors import AgentError, InputError
from drivers.worker import Worker

MAX_VIEWERS = 16  # being answered at one moment
_PATIENCE_S = 5.0  # with a viewer that neither sends nor reads
_RETRY_S = 1.0
_MAX_REQUEST_BYTES = 16_384

log = logging.getLogger(__name__)


class ControlServer:
    """`answer` gets a request and the name of the user who sent it. The caller holds the lock."""

    def __init__(self, data_dir: Path, answer: Callable[[Request, str], object]) -> None:
        self._path, self._answer = data_dir / SOCKET_NAME, answer
        self._listener = socket.socket(socket.AF_UNIX)
        self._places = threading.Semaphore(MAX_VIEWERS)
        self.worker = Worker("control socket", self._accept)
        self._stopping = self.worker.stopping
        self._decoder = msgspec.json.Decoder(Request)

    def start(self) -> None:
        """The PLC must be served even on a read-only disk, so a failure is only tried again."""
        try:
            self._listen()
        except OSError as error:
            log.warning("viewers cannot attach until the control socket can be made: %s", error)
        self.worker.start()

    def stop(self) -> None:
        self._stopping.set()
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self.worker.stop(2 * _RETRY_S)
        self._listener.close()
        with contextlib.suppress(OSError):
            self._path.unlink()

    def _listen(self) -> None:
        self._listener.close()
        self._listener = socket.socket(socket.AF_UNIX)
        self._path.unlink(missing_ok=True)  # left by an agent that was killed
        with socket_address(self._path.parent) as address:
            self._listener.bind(address)
        self._path.chmod(0o660)  # before it listens, so that no outsider can slip in
        self._listener.listen(64)
        self._listener.settimeout(_RETRY_S)

    def _accept(self) -> None:
        while not self._stopping.is_set():
            try:
                connection, _ = self._listener.accept()
            except OSError as error:
                idle = isinstance(error, TimeoutError) and self._path.exists()
                if not idle and not self._stopping.wait(_RETRY_S):
                    with contextlib.suppress(OSError):
                        self._listen()
                continue
            if self._places.acquire(blocking=False):
                self._hand_over(connection)
            else:
                connection.close()

    def _hand_over(self, connection: socket.socket) -> None:
        try:
            threading.Thread(target=self._serve, args=(connection,), daemon=True).start()
        except RuntimeError:  # the system has no thread left for us
            self._places.release()
            connection.close()
            raise

    def _serve(self, connection: socket.socket) -> None:
        try:
            with contextlib.suppress(OSError), connection, connection.makefile("rb") as stream:
                connection.settimeout(_PATIENCE_S)
                reply = self._reply(stream.readline(_MAX_REQUEST_BYTES), _user(connection))
                connection.sendall(reply + b"\n")
        finally:
            self._places.release()

    def _reply(self, line: bytes, user: str) -> bytes:
        try:
            return msgspec.json.encode(Reply(self._answer(self._decoder.decode(line), user)))
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            message = f"bad request: {error}"
        except (InputError, AgentError) as error:
            message = str(error)
        except Exception as error:
            log.error("a viewer's request failed: %r", error, exc_info=error)
            message = f"internal error: {error!r}"
        return msgspec.json.encode(Reply(error=message))


def _user(connection: socket.socket) -> str:
    """As the kernel knows the other end, so that the journal cannot be given a false name."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    _, uid, _ = struct.unpack("iII", credentials)
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return f"uid {uid}"
