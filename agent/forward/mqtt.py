"""Store and forward: the store's rows go to the broker, and the cursor follows its receipts.

A row counts as sent only when the broker has taken it, and has not said that it reached nobody.
Any other row waits, is counted as lost, or belongs to a topic that nobody subscribes to.
"""

import contextlib
import os
import random
import threading
import time
from collections.abc import Iterator

from msgspec import field

from agent.errors import InputError
from agent.forward import broker, payloads
from agent.forward.broker import BrokerError, Connection, Message, Receipt
from agent.forward.cursor import Cursor, Page, Progress, StoreError, Stream
from agent.forward.output import POLL_S, Output, Problem, Rig, SavedFile, Task, address_text
from agent.forward.pace import Pace, SizeLimit
from agent.forward.settings import MqttSettings
from agent.forward.state import OutputState
from agent.forward.subscribers import Subscribers, Unheard
from drivers.readings import Clock

_SLOW_S, _GIVE_UP_S = 5.0, 60.0  # without a receipt
_RETRY_S = (1.0, 8.0)  # the first pause between two tries to connect, and the longest
_REFUSED_S = 10.0  # before a topic that the broker refused is tried again
_SAVE_S, _SAVE_ROWS = 60.0, 2000  # rarely, for the SD card: a kill only repeats what came since
_STATUS_S = 10.0
_SLOW = "the broker is slow to acknowledge; check the network, and the broker's load"


class Saved(Progress):
    """Format 1 had one flag for all topics. Each of them is then a topic not yet known."""

    subscribed: dict[str, bool] = field(default_factory=dict)


class Mqtt(Output):
    def __init__(self, rig: Rig, settings: MqttSettings, clock: Clock = time.monotonic) -> None:
        broker.read_password(settings)
        if settings.encrypted:
            broker.tls_context(settings)
        self._rig, self._settings, self._clock = rig, settings, clock
        self._address = address_text(*settings.address)
        self._problem = Problem(f"mqtt {self._address}")
        self._file = SavedFile(rig.folder / "mqtt.json", Saved)
        self._cursor = Cursor(rig.store, self._file.value, clock=clock)
        self._connection: Connection | None = None
        self._pace, self._retry_s = Pace(), _RETRY_S[0]
        self._limit = SizeLimit()
        self._subscribers = Subscribers(self._file.value.subscribed, settings.subscriber_wait_s)
        self._held: dict[Stream, tuple[float, str]] = {}  # when to try again, and the problem
        self._sent = self._sent_at_save = 0
        self._save_due_s = 0.0
        self._status_lock = threading.Lock()
        self._status_receipt: Receipt | None = None
        self._status_refusal = self._status_too_large = ""
        self._standing: object = None
        self._status_due_s = 0.0

    def tasks(self) -> list[Task]:
        return [self.send_rows, self.send_status]

    def states(self) -> list[OutputState]:
        connecting = "" if self._connection else "connecting"
        state = OutputState(
            name="mqtt",
            address=self._address,
            problem=self._problem.text or self._file.problem.text or connecting,
            sent=self._sent,
            waiting=self._cursor.waiting,
            lost=self._cursor.progress.lost,
        )
        return [state]

    def close(self) -> None:
        self._disconnect()
        self._file.save()

    def test(self) -> Iterator[str]:
        """Connects as the service does, under an id and a topic that do not disturb it."""
        will, message = payloads.trial_messages(self._rig.name, self._rig.status())
        client_id = f"{self._client_id}-test-{os.getpid()}"  # a broker may admit by its start
        try:
            connection = broker.connect(self._settings, client_id, will)
            try:
                failure = _try_message(connection, message)
            finally:
                connection.close(will=False)
        except BrokerError as error:
            failure = str(error)
        yield failure

    def send_rows(self) -> float:
        """One round: a page of each stream. The store is read only for as much as is sent."""
        try:
            pause_s = self._send_round(self._connection or self._connect())
        except StoreError as error:
            self._problem.set(str(error))
            pause_s = POLL_S
        except (BrokerError, InputError) as error:
            if self._connection and isinstance(error, BrokerError) and error.suspect_bytes:
                self._limit.taken(self._connection.largest_taken_bytes)
                self._limit.hung_up(error.suspect_bytes, self._clock())
                self._retry_s = _RETRY_S[0]  # the next try has smaller messages
            self._disconnect()
            self._problem.set(str(error))
            with contextlib.suppress(StoreError):
                self._cursor.read(0)  # the backlog is counted during an outage too
            pause_s = self._retry_s * random.uniform(0.5, 1.0)  # or all rigs come back at once
            self._retry_s = min(2 * self._retry_s, _RETRY_S[1])
        if self._clock() >= self._save_due_s or self._sent - self._sent_at_save >= _SAVE_ROWS:
            self._file.save()
            self._save_due_s, self._sent_at_save = self._clock() + _SAVE_S, self._sent
        return pause_s

    def send_status(self) -> float:
        """In a thread of its own, so that it waits neither for the store nor for the backlog."""
        with self._status_lock:
            connection, receipt = self._connection, self._status_receipt
            if connection is None or (receipt and not receipt.done()):
                return POLL_S
            name, status = self._rig.name, self._rig.status()
            if receipt:
                topic = payloads.topic(name, "status")
                self._status_refusal = broker.why_refused(receipt.result(), topic)
            waiting, lost = self._cursor.waiting, self._cursor.progress.lost
            standing = payloads.standing(status), lost
            if not receipt or standing != self._standing or self._clock() >= self._status_due_s:
                message = payloads.status_message(name, status, waiting, lost)
                self._status_too_large = ""
                if not self._allows(connection, message):
                    self._status_too_large = broker.too_large(message)
                    message = payloads.status_message(name, status, waiting, lost, brief=True)
                if self._allows(connection, message):
                    self._status_receipt = connection.publish(message)
                self._standing, self._status_due_s = standing, self._clock() + _STATUS_S
        return POLL_S

    @property
    def _client_id(self) -> str:
        """Always the same, so that an old connection's will cannot follow a new one's status."""
        return payloads.topic(self._rig.name).replace("/", "-")

    def _connect(self) -> Connection:
        will = payloads.last_will(self._rig.name)
        connection = broker.connect(self._settings, self._client_id, will)
        with self._status_lock:
            self._connection, self._status_receipt, self._status_refusal = connection, None, ""
        self._pace = Pace()
        self._subscribers.connected()
        self.send_status()
        if receipt := self._status_receipt:  # alone, in case its size ends the connection
            self._await(connection, receipt)
        return connection

    def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close()

    def _allows(self, connection: Connection, message: Message) -> bool:
        size = len(message.payload)
        return connection.allows(message) and self._limit.allows(size, self._clock())

    def _send_round(self, connection: Connection) -> float:
        connection.check()
        start_s = self._clock()
        resting = [stream for stream, (due_s, _) in self._held.items() if start_s < due_s]
        pages = self._cursor.read(self._pace.round_rows, resting)
        self._held = {stream: self._held[stream] for stream in resting}
        published_s = self._clock()
        for parts in [self._publish(connection, page) for page in pages]:
            if not all(self._await(connection, receipt) for _, _, receipt in parts):
                return 0.0
            for part in parts:
                if not self._settle(*part):
                    break
        self._limit.taken(connection.largest_taken_bytes)
        if moved := any(page.stream not in self._held for page in pages):
            self._pace.round_took(self._clock() - published_s)
        else:
            self._retry_s = _RETRY_S[0]
        problems = (
            *(problem for _, problem in self._held.values()),
            self._status_refusal,
            self._status_too_large,
        )
        self._problem.set(next(filter(None, problems), ""))
        return 0.0 if moved and self._cursor.waiting else POLL_S

    def _publish(self, connection: Connection, page: Page) -> list[tuple[Page, Message, Receipt]]:
        """As much of the page as the broker allows."""

        def suits(message: Message) -> bool:
            size = len(message.payload)
            return connection.allows(message) and self._limit.suits(size, self._clock())

        topic = payloads.stream_topic(self._rig.name, page.stream)
        if self._subscribers.is_awaited(topic, self._clock()):
            page = Page(page.stream, page.rows[:1])  # enough to ask whether it is back
        parts = []
        for part, message in payloads.page_messages(self._rig.name, page, suits):
            if not self._allows(connection, message):
                self._held[page.stream] = self._clock() + _REFUSED_S, broker.too_large(message)
                break
            parts.append((part, message, connection.publish(message)))
        return parts

    def _settle(self, page: Page, message: Message, receipt: Receipt) -> bool:
        """Moves the cursor past one message's rows, or else holds their stream and gives False."""
        now_s, reason, topic = self._clock(), receipt.result(), message.topic
        if refusal := broker.why_refused(reason, topic):
            self._held[page.stream] = now_s + _REFUSED_S, refusal
            if reason != "Not authorized":  # such as a quota, which a smaller page may meet
                self._limit.refused(len(message.payload), now_s)
            return False
        if not broker.reached_nobody(reason):
            self._subscribers.heard(topic)
            self._cursor.advance(page)
            self._sent += len(page.rows)
            return True
        if (fate := self._subscribers.unheard(topic, now_s)) is Unheard.WAIT:
            self._held[page.stream] = now_s + POLL_S, self._subscribers.problem(topic, now_s)
            return False
        self._cursor.advance(page)
        if fate is Unheard.LOST:
            self._cursor.progress.lost += len(page.rows)
            if not self._cursor.is_behind(page.stream):
                self._subscribers.give_up(topic)
        return True

    def _await(self, connection: Connection, receipt: Receipt) -> bool:
        """False if the forwarder is told to stop first."""
        start_s = self._clock()
        while not connection.answered(receipt, 0.5):
            if self._rig.stopping.is_set():
                return False
            if self._clock() - start_s > _GIVE_UP_S:
                raise BrokerError(_SLOW)
            if self._clock() - start_s > _SLOW_S:
                self._problem.set(_SLOW)
        return True


def _try_message(connection: Connection, message: Message) -> str:
    if not connection.allows(message):
        return broker.too_large(message)
    if not connection.answered(receipt := connection.publish(message), _SLOW_S):
        return _SLOW
    return broker.why_refused(receipt.result(), message.topic)
