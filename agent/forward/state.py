"""How the forwarder is doing, for viewers. It answers each connection to its socket with this."""

import socket
from pathlib import Path

import msgspec
from msgspec import Struct

from agent.control.address import SOCKET_NAME, socket_address

FOLDER = "forward"  # in the agent's data folder
_TIMEOUT_S = 1.0


class OutputState(Struct, frozen=True, kw_only=True):
    name: str  # "mqtt", "metrics", "web", or "notify 1" and so on
    address: str  # never a secret
    problem: str = ""  # the cause and the remedy; empty when all is well
    sent: int = 0  # rows and events, notices, or requests, since the forwarder started
    waiting: int = 0
    lost: int = 0


class ForwardState(Struct, frozen=True, kw_only=True):
    problem: str = ""  # of the forwarder as a whole
    outputs: list[OutputState] = []


def read_state(data_dir: Path) -> ForwardState | None:
    """None if no forwarder has run for this agent. Never raises, and waits a second at most."""
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(_TIMEOUT_S)
            with socket_address(data_dir / FOLDER) as address:
                connection.connect(address)
            with connection.makefile("rb") as stream:
                return msgspec.json.decode(stream.readline(), type=ForwardState)
    except FileNotFoundError, NotADirectoryError:
        return None
    except ConnectionRefusedError:
        return ForwardState(problem="the forwarder does not run; start `cfbmon forward`")
    except PermissionError:
        place = data_dir / FOLDER / SOCKET_NAME
        return ForwardState(problem=f"no permission to reach {place}; join the agent's group")
    except OSError, msgspec.DecodeError:
        return ForwardState(problem="the forwarder does not answer; look at its log")
