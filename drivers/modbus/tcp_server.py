"""A Modbus TCP server that no client can stall or crowd out."""

import contextlib
import errno
import ipaddress
import math
import selectors
import socket
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from drivers.modbus import frames
from drivers.modbus.responder import Handler, respond
from drivers.readings import Clock
from drivers.worker import Worker

_IDLE_S = 30.0  # a client silent for this long makes room first: it may be a half-open leftover
_CUT_S = 2.0  # half a request that nothing follows for this long is forgotten
_READ_BYTES = 512  # from one client at a time, so that a flood delays the others but little
_REMEMBERED_PEERS = 16
_BIND_AGAIN_S = 1.0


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

    With `wait_for_address`, an address that this computer does not have yet is tried again and
    again instead, and `bind_error` is set meanwhile.

    A new client always gets in. If that makes more than `max_clients`, we close the connection
    that is least likely to be the PLC's: first one that has never sent a request, then one that
    has long been idle, then the newest.
    """

    def __init__(
        self,
        address: tuple[str, int],
        handler: Handler,
        clock: Clock,
        allowed: Sequence[str] = (),
        max_clients: int = 16,
        wait_for_address: bool = False,
    ) -> None:
        self.worker = Worker("server on {}:{}".format(*address), self._run)
        self.port = address[1]
        self.counts: Counter[str] = Counter()
        self.peers: dict[str, Peer] = {}
        self.turned_away = ("", -math.inf)  # the last client that was not allowed, and when
        self.bind_error: OSError | None = None
        self._address, self._handler, self._clock = address, handler, clock
        self._listener: socket.socket | None = None
        try:
            self._bind()
        except OSError as error:
            if not (wait_for_address and lacks_address(error)):
                raise
            self.bind_error = error
        self._clients: dict[socket.socket, _Client] = {}  # oldest first
        self._wake, self._woken = socket.socketpair()
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._woken, selectors.EVENT_READ, self._woken)
        self.admit(allowed, max_clients)

    def admit(self, allowed: Sequence[str], max_clients: int) -> None:
        """Also while it runs: a client that is no longer allowed is then dropped."""
        self._allowed = [ipaddress.ip_network(entry, strict=False) for entry in allowed]
        self._max_clients = max_clients
        self._wake.send(b"!")

    def start(self) -> None:
        self.worker.start()

    def stop(self) -> None:
        self.worker.stopping.set()
        self._wake.close()
        self.worker.stop()
        self._selector.close()
        for source in filter(None, (*self._clients, self._listener, self._woken)):
            source.close()

    def _bind(self) -> None:
        family = socket.AF_INET6 if ":" in self._address[0] else socket.AF_INET
        self._listener = socket.create_server(self._address, family=family, backlog=128)
        self._listener.setblocking(False)
        self.port, self.bind_error = self._listener.getsockname()[1], None

    def _run(self) -> None:
        while self._listener is None:
            if self.worker.stopping.wait(_BIND_AGAIN_S):
                return
            try:
                self._bind()
            except OSError as error:
                self.bind_error = error
        listener = self._listener
        with contextlib.suppress(KeyError):  # it is registered already after a restart
            self._selector.register(listener, selectors.EVENT_READ, listener)
        while not self.worker.stopping.is_set():
            for key, _ in self._selector.select():
                if key.data is self._woken:
                    self._woken.recv(_READ_BYTES)
                    for connection, client in list(self._clients.items()):
                        if not self._admits(client.host):
                            self._drop(connection)
                elif key.data is listener:
                    with contextlib.suppress(OSError):  # it left before we got to it
                        self._accept(listener)
                elif key.data in self._clients:
                    self._serve(key.data)

    def _accept(self, listener: socket.socket) -> None:
        connection, (host, *_) = listener.accept()
        if not self._admits(host):
            self.counts["not allowed"] += 1
            self.turned_away = host, self._clock()
            connection.close()
            return
        while len(self._clients) >= self._max_clients:
            self.counts["crowded out"] += 1
            self._drop(self._least_needed())
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._clients[connection] = _Client(host, self._clock())
        self._selector.register(connection, selectors.EVENT_READ, connection)

    def _admits(self, host: str) -> bool:
        address = ipaddress.ip_address(host)
        return not self._allowed or any(address in network for network in self._allowed)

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
        except Exception:  # a bug: this client must not wait for its reply
            self._drop(connection)
            raise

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


def lacks_address(error: OSError) -> bool:
    """Whether binding failed for an address or a name that may come later, as with DHCP."""
    unknown_name = socket.EAI_NONAME, socket.EAI_AGAIN, socket.EAI_NODATA
    return error.errno in (errno.EADDRNOTAVAIL, *unknown_name)
