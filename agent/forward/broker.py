"""One connection to an MQTT broker, and plain words for all that can go wrong with it."""

import contextlib
import socket
import ssl
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from agent.errors import AgentError, InputError
from agent.forward.output import read_secret
from agent.forward.settings import MqttSettings

Receipt = Future[ReasonCode]

_CONNECT_S = 5.0
_KEEPALIVE_S = 20  # the broker sends the last will after one and a half times this
_OLD_BROKER = "Unsupported protocol version"
_LOGIN = "the broker refused the login; check username and password_file"
_REASONS = {
    "Bad user name or password": _LOGIN,
    "Not authorized": _LOGIN,
    "Session taken over": "another rig has the same name; give each its own `name`",
}


class BrokerError(AgentError):
    """The connection could not be made, or has ended."""


class _OldBrokerError(BrokerError):
    pass


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False


class Connection:
    """One connection, never reopened. The cursor, not the client, tracks what is unsent."""

    def __init__(
        self,
        settings: MqttSettings,
        client_id: str,
        will: Message | None,
        protocol: MQTTProtocolVersion,
    ) -> None:
        # The callbacks hold these and not `self`, so that the sockets close without the collector.
        greeted, ended = Future[ReasonCode](), Future[str]()
        receipts: dict[int, Receipt] = {}
        self._ended, self._receipts = ended, receipts

        def on_connect(_: Client, __: Any, ___: Any, reason: ReasonCode, ____: Any) -> None:
            greeted.set_result(reason)

        def on_disconnect(_: Client, __: Any, flags: Any, reason: ReasonCode, ___: Any) -> None:
            if not ended.done():
                ended.set_result(_why_ended(reason, flags.is_disconnect_packet_from_server))

        def on_publish(_: Client, __: Any, mid: int, reason: ReasonCode, ___: Any) -> None:
            receipts.setdefault(mid, Future()).set_result(reason)

        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False
        )
        client.on_connect, client.on_disconnect = on_connect, on_disconnect
        client.on_publish, client.connect_timeout = on_publish, _CONNECT_S
        client.max_inflight_messages = 10  # the least that brokers commonly allow
        if will:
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
        if error_found := self._await_greeting(greeted, settings):
            self.close()
            raise error_found

    def publish(self, message: Message) -> Receipt:
        """At QoS 1, from any thread. The result is the broker's answer."""
        mid = self._client.publish(message.topic, message.payload, 1, message.retain).mid
        receipts = self._receipts
        receipt = receipts.setdefault(mid, Future())  # the answer may be there already
        receipt.add_done_callback(lambda _: receipts.pop(mid))
        return receipt

    def answered(self, receipt: Receipt, timeout_s: float) -> bool:
        """Raises `BrokerError` if the answer can no longer come."""
        either: list[Future[Any]] = [receipt, self._ended]
        wait(either, timeout_s, FIRST_COMPLETED)
        if not receipt.done():
            self.check()
        return receipt.done()

    def check(self) -> None:
        if self._ended.done():
            raise BrokerError(self._ended.result())

    def close(self) -> None:
        """Closes without a DISCONNECT, so that the broker sends the last will."""
        with contextlib.suppress(OSError):
            if isinstance(line := self._client.socket(), socket.socket):
                socket.socket.shutdown(line, socket.SHUT_RDWR)  # below TLS, which a thread is using
        wait([self._ended], 1.0)

    def _await_greeting(self, greeted: Receipt, settings: MqttSettings) -> BrokerError | None:
        either: list[Future[Any]] = [greeted, self._ended]
        if not wait(either, _CONNECT_S, FIRST_COMPLETED).done:
            return BrokerError("the broker does not answer; check the port, and the broker's load")
        if not greeted.done():
            guess = "cert_file" if settings.encrypted else "tls = true"
            return BrokerError(
                f"the broker hung up at once; check the port, and if it needs {guess}"
            )
        if (reason := greeted.result()) == _OLD_BROKER:
            return _OldBrokerError("the broker speaks neither MQTT 5 nor 3.1.1")
        refusal = _REASONS.get(str(reason), f"the broker refused the connection: {reason}")
        return BrokerError(refusal) if reason.is_failure else None


def connect(settings: MqttSettings, client_id: str, will: Message | None = None) -> Connection:
    """Prefers MQTT 5, since under 3.1.1 a broker acknowledges even messages that it refuses."""
    try:
        return Connection(settings, client_id, will, MQTTProtocolVersion.MQTTv5)
    except _OldBrokerError:
        return Connection(settings, client_id, will, MQTTProtocolVersion.MQTTv311)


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


def _why_ended(reason: ReasonCode, said_by_broker: bool) -> str:
    if said_by_broker:
        return _REASONS.get(str(reason), f"the broker hung up: {str(reason).lower()}")
    if reason == "Keep alive timeout":
        return "the broker stopped answering; check the network, and the broker's load"
    return "the connection broke; if this repeats, look whether another rig has the same `name`"
