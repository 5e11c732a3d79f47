"""Store and forward: the store's rows go to the broker, and the cursor follows its receipts."""

import contextlib
import random
import threading
import time
from collections.abc import Iterator

from agent.errors import InputError
from agent.forward import broker, payloads
from agent.forward.broker import BrokerError, Connection, Message, Receipt
from agent.forward.cursor import Cursor, Page, Progress, StoreError, Stream
from agent.forward.output import POLL_S, Output, Problem, Rig, SavedFile, Task, address_text
from agent.forward.pace import Pace
from agent.forward.settings import MqttSettings
from agent.forward.state import OutputState
from drivers.readings import Clock

_SLOW_S, _GIVE_UP_S = 5.0, 60.0  # without a receipt
_RETRY_S = (1.0, 8.0)  # the first pause between two tries to connect, and the longest
_REFUSED_S = 10.0  # before a topic that the broker refused is tried again
_SAVE_S, _SAVE_ROWS = 60.0, 2000  # rarely, for the SD card: a kill only repeats what came since
_STATUS_S = 10.0
_SLOW = "the broker is slow to acknowledge; check the network, and the broker's load"
_RECEIVER_WAIT_S = 150.0  # clients commonly pause for up to two minutes before they reconnect
_NO_RECEIVER = "the broker's subscriber has not come back; the rows wait a few minutes for it"


class Saved(Progress):
    had_receiver: bool = False  # somebody subscribed to the rows or events of the last connection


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
        self._refused: dict[Stream, tuple[float, str]] = {}  # when to try again, and the reason
        self._sent = self._sent_at_save = 0
        self._save_due_s = 0.0
        self._connected_s, self._receiver_missing = 0.0, False
        self._status_lock = threading.Lock()
        self._status_receipt: Receipt | None = None
        self._status_refusal = ""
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
        """Uses its own client id and no last will, so a running forwarder is not disturbed."""
        message = Message(payloads.topic(self._rig.name, "test"), b'{"test":true}')
        try:
            with contextlib.closing(
                broker.connect(self._settings, f"test-{self._client_id}")
            ) as line:
                answered = line.answered(receipt := line.publish(message), _SLOW_S)
            yield broker.why_refused(receipt.result(), message.topic) if answered else _SLOW
        except BrokerError as error:
            yield str(error)

    def send_rows(self) -> float:
        """One round: a page of each stream. The store is read only for as much as is sent."""
        try:
            pause_s = self._send_round(self._connection or self._connect())
        except StoreError as error:
            self._problem.set(str(error))
            pause_s = POLL_S
        except (BrokerError, InputError) as error:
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
        self._connected_s, self._receiver_missing = self._clock(), self._file.value.had_receiver
        self.send_status()
        return connection

    def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close()

    def _send_round(self, connection: Connection) -> float:
        connection.check()
        resting = [stream for stream, (due_s, _) in self._refused.items() if self._clock() < due_s]
        pages = self._cursor.read(self._pace.round_rows, resting)
        self._refused = {stream: self._refused[stream] for stream in resting}
        start_s, sent = self._clock(), []
        for page in pages:
            messages = payloads.page_messages(
                self._rig.name, page, self._pace.message_bytes(start_s)
            )
            sent.append([(message, connection.publish(message)) for message in messages])
        try:
            for page, receipts in zip(pages, sent, strict=True):
                if not all(self._await(connection, receipt) for _, receipt in receipts):
                    return 0.0
                self._settle(page, receipts)
        except BrokerError:
            self._pace.failed(max(len(m.payload) for own in sent for m, _ in own), self._clock())
            raise
        if pages:
            self._pace.round_took(self._clock() - start_s)
        else:
            self._retry_s = _RETRY_S[0]
        refusals = (refusal for _, refusal in self._refused.values() if refusal)
        self._problem.set(next(refusals, self._status_refusal))
        return 0.0 if pages and self._cursor.waiting else POLL_S

    def _settle(self, page: Page, receipts: list[tuple[Message, Receipt]]) -> None:
        """The cursor passes a page only if the broker took all of it."""
        for message, receipt in receipts:
            if refusal := broker.why_refused(receipt.result(), message.topic):
                self._refused[page.stream] = self._clock() + _REFUSED_S, refusal
                self._pace.failed(len(message.payload), self._clock())
                return
            self._pace.taken(len(message.payload))
            if self._waits_for_receiver(receipt):
                overdue = self._clock() - self._connected_s > _SLOW_S
                self._refused[page.stream] = self._clock() + POLL_S, _NO_RECEIVER * overdue
                return
        self._cursor.advance(page)
        self._sent += len(page.rows)

    def _waits_for_receiver(self, receipt: Receipt) -> bool:
        """A restarted broker may have forgotten its subscriber, and would drop the backlog."""
        saved = self._file.value
        if not broker.reached_nobody(receipt.result()):
            saved.had_receiver, self._receiver_missing = True, False
        elif self._receiver_missing and self._clock() - self._connected_s > _RECEIVER_WAIT_S:
            saved.had_receiver = self._receiver_missing = False
        return self._receiver_missing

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
