"""Gives each step's snapshot to the PLC, and marks it invalid if the loop stops."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from agent.alarms.board import Conditions
from agent.config.schema import Config, PlcConfig
from agent.errors import AgentError
from agent.loop.monitor import invalidated
from agent.registers.image import build_image
from agent.registers.layout import push_spans
from agent.values import LinkHealth, Peer, Snapshot
from agent.wording import duration
from drivers.modbus.words import WordOrder
from drivers.plc.push import LARGEST_WRITE, Pusher
from drivers.plc.server import (
    Image,
    RtuPlcServer,
    ServerSettings,
    TcpPlcServer,
    describe_bind_error,
)
from drivers.plc.written import WrittenValue
from drivers.readings import Clock
from drivers.worker import Worker

SERVER, PUSH = "plc.server", "plc.push"

_STALLED_AFTER_STEPS = 3
# Unless poll_timeout_s is set, only a client that has polled this often counts as the PLC.
_REGULAR_POLLS = 30
_POLL_TIMEOUT_S = 30.0
_POLLED_AT = "plc_polled_at"  # in the saved state


class _Published(NamedTuple):
    snapshot: Snapshot
    images: dict[WordOrder, list[int]]
    valid_until_s: float


class Plc:
    """Binds its port at once, and raises `AgentError` if it cannot. Publish before starting."""

    def __init__(self, config: Config, clock: Clock) -> None:
        self._clock, self._settings = clock, PlcConfig()
        self._valid_s = _STALLED_AFTER_STEPS * config.step_s
        self._published: _Published
        self._server: TcpPlcServer | RtuPlcServer | None = None
        self._pusher: Pusher | None = None
        self._started = False
        self._opened_s = 0.0  # when the server began to listen
        self._polled_at = ""  # the server's address, once a PLC has polled it regularly
        self.configure(config)

    def configure(self, config: Config) -> None:
        """Also between two steps. Connections stay, unless the server itself moves.

        Raises `AgentError`, with nothing changed, if a new port cannot be had.
        """
        self._configure_server(config.plc.server)
        self._configure_push(config)
        self._settings = config.plc

    def take_writes(self, written: Sequence[WrittenValue]) -> None:
        if self._server:
            self._server.written = written

    def start(self) -> None:
        self._started = True
        for path in self._paths.values():
            path.start()

    @property
    def workers(self) -> list[Worker]:
        return [path.worker for path in self._paths.values()]

    def stop(self) -> None:
        """A PLC that we write into is left with invalid values."""
        if hasattr(self, "_published"):
            self._published = self._published._replace(valid_until_s=-math.inf)
        for path in self._paths.values():
            path.stop()

    def publish(self, snapshot: Snapshot) -> None:
        orders = {path.word_order for path in (self._settings.server, self._settings.push) if path}
        images = {order: build_image(snapshot, order) for order in orders}
        self._published = _Published(snapshot, images, snapshot.time_s + self._valid_s)
        if self._pusher:
            self._pusher.push()

    def snapshot(self) -> tuple[Snapshot, bool]:
        """The latest, and whether the loop has stalled since."""
        (snapshot, _, valid_until_s), now_s = self._published, self._clock()
        stalled = now_s > valid_until_s
        return invalidated(snapshot, now_s) if stalled else snapshot, stalled

    def image(self, order: WordOrder) -> Sequence[int]:
        _, images, valid_until_s = self._published
        if order in images and self._clock() <= valid_until_s:
            return images[order]
        snapshot, stalled = self.snapshot()
        return build_image(snapshot, order, running=not stalled)

    @property
    def word_order(self) -> WordOrder:
        path = self._settings.server or self._settings.push
        return path.word_order if path else "ABCD"

    def links(self) -> dict[str, LinkHealth]:
        return {name: path.health() for name, path in self._paths.items()}

    def peers(self) -> list[Peer]:
        return self._server.peers() if self._server else []

    def find_conditions(self, now_s: float, conditions: Conditions) -> None:
        for name, link in self.links().items():
            if not link.up and link.problem:
                conditions.present["plc_lost", name] = link.problem
        server, peers = self._settings.server, self.peers()
        if server is None or ("plc_lost", SERVER) in conditions.present:
            return
        if any(peer.requests >= _REGULAR_POLLS for peer in peers):
            self._polled_at = server.place
        silent_s = now_s - max((peer.last_s for peer in peers), default=self._opened_s)
        expected = server.poll_timeout_s or self._polled_at == server.place
        if expected and silent_s > (server.poll_timeout_s or _POLL_TIMEOUT_S):
            conditions.present["plc_lost", SERVER] = f"no poll for {duration(silent_s)}"
        elif not peers:  # an alarm from before a restart stands until someone polls
            conditions.unknown[SERVER] = ""

    def save(self) -> dict[str, Any]:
        """A PLC that has polled is missed after a restart too, unless the server has moved."""
        server = self._settings.server
        polled = server and self._polled_at == server.place
        return {_POLLED_AT: self._polled_at if polled else None}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._polled_at = self._polled_at or state.get(_POLLED_AT, "")

    @property
    def _paths(self) -> dict[str, TcpPlcServer | RtuPlcServer | Pusher]:
        paths = ((SERVER, self._server), (PUSH, self._pusher))
        return {name: path for name, path in paths if path}

    def _configure_server(self, new: ServerSettings | None) -> None:
        old = self._settings.server
        if new and old and _listens_alike(new, old):
            if isinstance(self._server, TcpPlcServer):
                self._server.admit(new.allowed_clients, new.max_clients)
            return
        before = self._server
        if before and new and old and (new.device, new.port) == (old.device, old.port):
            before.stop()  # first, since it holds the port
            try:
                self._server = self._open_server(new)
            except AgentError:
                self._server = self._open_server(old)
                raise
        else:
            self._server = self._open_server(new) if new else None
            if before:
                before.stop()

    def _open_server(self, settings: ServerSettings) -> TcpPlcServer | RtuPlcServer:
        server = open_server(settings, lambda: self.image(self.word_order), self._clock)
        if self._started:
            server.start()
            self._opened_s = self._clock()
        return server

    def _configure_push(self, config: Config) -> None:
        if push := config.plc.push:
            image = functools.partial(self.image, push.word_order)
            spans = push_spans(config.channel_names, push.blocks, LARGEST_WRITE)
            if self._pusher:
                self._pusher.redirect(push, spans, image)
                return
            self._pusher = Pusher(push, spans, image, self._clock, self._valid_s)
            if self._started:
                self._pusher.start()
        elif self._pusher and self._settings.push:
            self._pusher.redirect(self._settings.push, (), list)
            self._pusher.stop(wait_s=0)
            self._pusher = None


def _listens_alike(one: ServerSettings, other: ServerSettings) -> bool:
    if one.device or other.device:
        return (one.line, one.unit_id) == (other.line, other.unit_id)
    return one.bind_address == other.bind_address


def open_server(
    settings: ServerSettings, image: Image, clock: Clock
) -> TcpPlcServer | RtuPlcServer:
    if settings.device:
        return RtuPlcServer(settings, image, clock)
    try:
        return TcpPlcServer(settings, image, clock)
    except OSError as error:
        reason = describe_bind_error(error)
        raise AgentError(f"plc.server cannot listen on {settings.place}: {reason}") from error
