"""One connection to an MQTT broker, and plain words for all that can go wrong with it."""

import contextlib
import math
import socket
import ssl
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from agent.errors import AgentError, InputError
from agent.forward.output import read_secret
from agent.forward.settings import MqttSettings

Receipt = Future[ReasonCode]

_CONNECT_S = 5.0
_KEEPALIVE_S = 20  # the broker sends the last will after one and a half times this
_HEADER_BYTES = 10  # of a PUBLISH packet, beside its topic and payload
_STRICT_CHECKS = range(78, 95)  # OpenSSL's errors that only X509_V_FLAG_X509_STRICT gives
_LOGIN = "the broker refused the login; check username and password_file"
_BROKE = "the connection broke; if this repeats, look whether another rig has the same `name`"
_HUNG_UP_ON_SIZE = "the broker hung up on a message that may be too large; check its limits"
_REASONS = {
    "Bad user name or password": _LOGIN,
    "Not authorized": _LOGIN,
    "QoS not supported": "the broker takes only QoS 0, which confirms nothing; allow it QoS 1",
    "Retain not supported": "the broker has no retained messages; set retain = false",
    "Session taken over": "another rig has the same name; give each its own `name`",
}


class BrokerError(AgentError):
    """The connection could not be made, or has ended.

    Few brokers say that a message was too large: they hang up. `suspect_bytes` is the payload that
    was on its way then, if it was larger than any that the connection had carried.
    """

    def __init__(self, cause: str, suspect_bytes: int = 0) -> None:
        super().__init__(cause)
        self.suspect_bytes = suspect_bytes


class _OldBrokerError(BrokerError):
    pass


class _NoRetainError(BrokerError):
    pass


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False


class _Traffic:
    """What the client's callbacks write. It is apart, so that no cycle keeps a socket open."""

    def __init__(self) -> None:
        self.greeted: Future[tuple[ReasonCode, Properties]] = Future()
        self.ended: Future[tuple[str, int]] = Future()
        self.receipts: dict[int, Receipt] = {}
        self.unanswered_bytes: list[int] = []
        self.largest_taken_bytes = 0

    def on_connect(self, _: Client, __: Any, ___: Any, reason: ReasonCode, offer: Any) -> None:
        self.greeted.set_result((reason, offer))

    def on_publish(self, _: Client, __: Any, mid: int, reason: ReasonCode, ___: Any) -> None:
        self.receipts.setdefault(mid, Future()).set_result(reason)

    def on_disconnect(self, _: Client, __: Any, flags: Any, reason: ReasonCode, ___: Any) -> None:
        if not self.ended.done():
            self.ended.set_result(self._why_ended(reason, flags.is_disconnect_packet_from_server))

    def publish(self, client: Client, message: Message) -> Receipt:
        def settle(receipt: Receipt) -> None:
            del self.receipts[mid]
            self.unanswered_bytes.remove(size)
            if not receipt.result().is_failure:
                self.largest_taken_bytes = max(self.largest_taken_bytes, size)

        size = len(message.payload)
        self.unanswered_bytes.append(size)  # first, since the broker may hang up at once
        mid = client.publish(message.topic, message.payload, 1, message.retain).mid
        receipt = self.receipts.setdefault(mid, Future())  # the answer may be there already
        receipt.add_done_callback(settle)
        return receipt

    def _why_ended(self, reason: ReasonCode, said_by_broker: bool) -> tuple[str, int]:
        """The arguments of a `BrokerError`."""
        if reason == "Keep alive timeout":
            return "the broker stopped answering; check the network, and the broker's load", 0
        if said_by_broker and reason != "Packet too large":
            return _REASONS.get(str(reason), f"the broker hung up: {str(reason).lower()}"), 0
        largest_bytes = max(self.unanswered_bytes.copy(), default=0)
        if largest_bytes > self.largest_taken_bytes:
            return _HUNG_UP_ON_SIZE, largest_bytes
        return _BROKE, 0


class Connection:
    """One connection, never reopened. The cursor, not the client, tracks what is unsent.

    It retains messages only if it may retain its last will.
    """

    def __init__(
        self, settings: MqttSettings, client_id: str, will: Message, protocol: MQTTProtocolVersion
    ) -> None:
        self._traffic = traffic = _Traffic()
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False
        )
        client.on_connect, client.on_disconnect = traffic.on_connect, traffic.on_disconnect
        client.on_publish, client.connect_timeout = traffic.on_publish, _CONNECT_S
        client.max_inflight_messages = 10  # the least that brokers commonly allow
        client.will_set(will.topic, will.payload, qos=1, retain=will.retain)
        if settings.username:
            client.username_pw_set(settings.username, read_password(settings))
        if settings.encrypted:
            client.tls_set_context(tls_context(settings))
        try:
            client.connect(*settings.address, keepalive=_KEEPALIVE_S)
        except (OSError, UnicodeError) as error:
            raise BrokerError(_why_not(error, settings)) from None
        client.loop_start()
        try:
            offer = self._await_greeting(settings)
        except BrokerError:
            self.close()
            raise
        self._retains = will.retain and bool(getattr(offer, "RetainAvailable", True))
        self._most_packet_bytes: float = getattr(offer, "MaximumPacketSize", math.inf)

    @property
    def largest_taken_bytes(self) -> int:
        return self._traffic.largest_taken_bytes

    def allows(self, message: Message) -> bool:
        """By the size limit that the broker has announced, if any."""
        packet_bytes = _HEADER_BYTES + len(message.topic.encode()) + len(message.payload)
        return packet_bytes <= self._most_packet_bytes

    def publish(self, message: Message) -> Receipt:
        """At QoS 1, from any thread. The result is the broker's answer."""
        retain = message.retain and self._retains
        return self._traffic.publish(self._client, message._replace(retain=retain))

    def answered(self, receipt: Receipt, timeout_s: float) -> bool:
        """Raises `BrokerError` if the answer can no longer come."""
        either: list[Future[Any]] = [receipt, self._traffic.ended]
        wait(either, timeout_s, FIRST_COMPLETED)
        if not receipt.done():
            self.check()
        return receipt.done()

    def check(self) -> None:
        if self._traffic.ended.done():
            raise BrokerError(*self._traffic.ended.result())

    def close(self, *, will: bool = True) -> None:
        """The broker sends the last will unless it gets a DISCONNECT first."""
        if not will:
            self._client.disconnect()
            wait([self._traffic.ended], 1.0)
        with contextlib.suppress(OSError):
            if isinstance(line := self._client.socket(), socket.socket):
                socket.socket.shutdown(line, socket.SHUT_RDWR)  # below TLS, which a thread is using
        wait([self._traffic.ended], 1.0)

    def _await_greeting(self, settings: MqttSettings) -> Properties:
        greeted = self._traffic.greeted
        either: list[Future[Any]] = [greeted, self._traffic.ended]
        if not wait(either, _CONNECT_S, FIRST_COMPLETED).done:
            raise BrokerError("the broker does not answer; check the port, and the broker's load")
        if not greeted.done():
            guess = "cert_file" if settings.encrypted else "tls = true"
            guess += " or retain = false" * settings.retain
            remedy = f"check the port, its limit on clients, and if it needs {guess}"
            raise BrokerError(f"the broker hung up at once; {remedy}")
        reason, offer = greeted.result()
        if reason == "Unsupported protocol version":
            raise _OldBrokerError("the broker speaks neither MQTT 5 nor 3.1.1")
        if reason.is_failure:
            kind = _NoRetainError if reason == "Retain not supported" else BrokerError
            raise kind(_REASONS.get(str(reason), f"the broker refused the connection: {reason}"))
        return offer


def connect(settings: MqttSettings, client_id: str, will: Message) -> Connection:
    """Prefers MQTT 5, since under 3.1.1 a broker acknowledges even messages that it refuses."""
    will = will._replace(retain=will.retain and settings.retain)
    try:
        return Connection(settings, client_id, will, MQTTProtocolVersion.MQTTv5)
    except _OldBrokerError:
        return Connection(settings, client_id, will, MQTTProtocolVersion.MQTTv311)
    except _NoRetainError:
        will = will._replace(retain=False)
        return Connection(settings, client_id, will, MQTTProtocolVersion.MQTTv5)


def too_large(message: Message) -> str:
    return f"a message on {message.topic} is too large for the broker; raise its size limit"


def why_refused(reason: ReasonCode, topic: str) -> str:
    """Empty if the broker took the message."""
    if not reason.is_failure:
        return ""
    return f"the broker refuses {topic} ({str(reason).lower()}); look at its access list and limits"


def reached_nobody(reason: ReasonCode) -> bool:
    """The broker took the message and dropped it. Only some say so, and only under MQTT 5."""
    return bool(reason == "No matching subscribers")


def read_password(settings: MqttSettings) -> str | None:
    if not settings.password_file:
        return None
    password = read_secret("mqtt.password_file", settings.password_file).partition("\n")[0]
    if not 0 < len(password) <= 10_000:
        remedy = "put the password alone on its first line"
        raise InputError(f"mqtt.password_file: {settings.password_file} will not do; {remedy}")
    return password


def tls_context(settings: MqttSettings) -> ssl.SSLContext:
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            key = "cert_file and key_file"
            context.load_cert_chain(settings.cert_file, settings.key_file, password=lambda: "")
    except ssl.SSLError:
        needed = "a certificate" if key == "ca_file" else "a certificate and its unencrypted key"
        raise InputError(f"mqtt.{key}: not usable; give {needed} in PEM form") from None
    except OSError as error:
        raise InputError(f"mqtt.{key}: cannot be read: {error.strerror}") from None
    return context


def _why_not(error: Exception, settings: MqttSettings) -> str:
    match error:
        case ssl.SSLCertVerificationError() if error.verify_code in _STRICT_CHECKS:
            return (
                f"Python's strict checks reject the broker's certificate or its CA's "
                f"({error.verify_message}); issue that one again with the extension, as under "
                '"Certificates" in docs/operating/several-rigs.md'
            )
        case ssl.SSLCertVerificationError():
            remedy = "check ca_file, host and this computer's date"
            cause = error.verify_message.rstrip(".")
            return f"the broker's certificate is not trusted ({cause}); {remedy}"
        case ssl.SSLError() | ConnectionResetError() if settings.encrypted:
            return "TLS failed; check that this port speaks TLS, and if the broker needs cert_file"
        case socket.gaierror() | UnicodeError():
            return "the broker's name is not known; check host, and the network"
        case ConnectionRefusedError():
            return "no broker listens there; start it, or check host and port"
        case TimeoutError():
            return "the broker does not answer; check the network, host and port"
    return f"the broker cannot be reached: {getattr(error, 'strerror', error)}; check the network"
