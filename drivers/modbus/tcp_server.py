"""A Modbus TCP server that no client can stall or crowd out."""

import contextlib
import ipaddress
import selectors
import socket
import threading
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from drivers.modbus import frames
from drivers.modbus.responder import Handler, respond
from drivers.readings import Clock

_IDLE_S = 30.0  # a client silent for this long makes room first: it may be a half-open leftover
_CUT_S = 2.0  # half a request that nothing follows for this long is forgotten
_READ_BYTES = 512  # from one client at a time, so that a flood delays the others but little
_REMEMBERED_PEERS = 16


@dataclass(frozen=True)
class Peer:
    """Someone who has polled."""

    address: str
    requests: int
    last_s: float


@dataclass
class _Client:
    host: str
    heard_s: float
    pending: bytes = b""
    served: bool = False


class TcpServer:
    """Binds at once, so a busy port raises `OSError` here. Answers any unit id.

    A newcomer always gets in. Past `max_clients` another goes: one that never sent a request, or
    else one long idle, or else the newest. So a PLC that polls keeps its connection.
    """

    def __init__(
        self,
        address: tuple[str, int],
        handler: Handler,
        clock: Clock,
        allowed: Sequence[str] = (),
        max_clients: int = 16,
    ) -> None:
        family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self._listener = socket.create_server(address, family=family, backlog=128)
        self._listener.setblocking(False)
        self.port: int = self._listener.getsockname()[1]
        self.counts: Counter[str] = Counter()
        self.peers: dict[str, Peer] = {}
        self._handler, self._clock, self._max_clients = handler, clock, max_clients
        self._allowed = [ipaddress.ip_network(entry, strict=False) for entry in allowed]
        self._clients: dict[socket.socket, _Client] = {}  # oldest first
        self._wake, self._woken = socket.socketpair()
        self._selector = selectors.DefaultSelector()
        self._thread = threading.Thread(target=self._run, name="modbus-server", daemon=True)

    def start(self) -> None:
        for source in (self._listener, self._woken):
            self._selector.register(source, selectors.EVENT_READ, source)
        self._thread.start()

    def stop(self) -> None:
        self._wake.close()
        if self._thread.is_alive():
            self._thread.join()
        self._selector.close()
        for source in (*self._clients, self._listener, self._woken):
            source.close()

    def _run(self) -> None:
        while True:
            for key, _ in self._selector.select():
                if key.data is self._woken:
                    return
                if key.data is self._listener:
                    with contextlib.suppress(OSError):  # it left before we got to it
                        self._accept()
                elif key.data in self._clients:
                    self._serve(key.data)

    def _accept(self) -> None:
        connection, (host, *_) = self._listener.accept()
        address = ipaddress.ip_address(host)
        if self._allowed and not any(address in network for network in self._allowed):
            self.counts["not allowed"] += 1
            connection.close()
            return
        if len(self._clients) >= self._max_clients:
            self.counts["crowded out"] += 1
            self._drop(self._least_needed())
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._clients[connection] = _Client(host, self._clock())
        self._selector.register(connection, selectors.EVENT_READ, connection)

    def _least_needed(self) -> socket.socket:
        clients, idle_before_s = self._clients, self._clock() - _IDLE_S
        unserved = [c for c in clients if not clients[c].served]
        idle = [c for c in clients if clients[c].heard_s < idle_before_s]
        return (unserved or idle or list(reversed(clients)))[0]

    def _serve(self, connection: socket.socket) -> None:
        try:
            data = connection.recv(_READ_BYTES)
            if not data:
                raise ConnectionResetError
            # A client that does not read its replies fills the buffer, and this raises.
            connection.sendall(self._replies(self._clients[connection], data))
        except frames.FrameError:
            self.counts["malformed"] += 1
            self._drop(connection)
        except OSError:
            self._drop(connection)

    def _replies(self, client: _Client, data: bytes) -> bytes:
        now_s = self._clock()
        if client.pending and now_s - client.heard_s > _CUT_S:
            self.counts["cut"] += 1
            client.pending = b""
        client.heard_s = now_s
        replies = b""
        frame, client.pending = frames.split_tcp(client.pending + data)
        while frame:
            replies += respond(frame, self._handler, rtu=False)
            client.served = True
            self._remember(client.host, now_s)
            frame, client.pending = frames.split_tcp(client.pending)
        return replies

    def _remember(self, host: str, now_s: float) -> None:
        self.counts["requests"] += 1
        requests = self.peers[host].requests if host in self.peers else 0
        self.peers[host] = Peer(host, requests + 1, now_s)
        if len(self.peers) > _REMEMBERED_PEERS:
            del self.peers[min(self.peers.values(), key=lambda peer: peer.last_s).address]

    def _drop(self, connection: socket.socket) -> None:
        self._selector.unregister(connection)
        del self._clients[connection]
        connection.close()
