"""The forwarder's sections of the configuration. See docs/reference/forwarding-reference.md."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from agent.values import Priority
from drivers.settings import check_range


def without_secrets(text: str) -> str:
    """Text from a configuration, fit to show or store. Any part of a URL can be the secret."""
    return re.sub(r"(?i)(://|\bpassword\s*=\s*)[^\r\n]*", r"\1...", text)


def _check_address(host: str, port: int) -> None:
    if not re.fullmatch(r"[\w.:%-]{1,253}", host):
        raise ValueError("host: give only a name or an address, with no scheme, user or path")
    if host.count(":") == 1:
        raise ValueError("host: give the port in the key `port`")
    check_range("port", port, 1, 65535)


@dataclass(frozen=True, kw_only=True)
class MqttSettings:
    host: str
    port: int | None = None
    username: str | None = None
    password_file: Path | None = None
    tls: bool | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    retain: bool = True
    subscriber_wait_s: float = 86400.0

    def __post_init__(self) -> None:
        _check_address(*self.address)
        check_range("subscriber_wait_s", self.subscriber_wait_s, 0, 1e8)
        if self.password_file and not self.username:
            raise ValueError("username: missing, and password_file needs it; add it")
        if self.key_file and not self.cert_file:
            raise ValueError("cert_file: missing, and key_file needs it; add it")
        if self.tls is False and (self.ca_file or self.cert_file):
            raise ValueError("tls: a certificate is given, which needs TLS; remove one of them")

    @property
    def encrypted(self) -> bool:
        implied = bool(self.ca_file or self.cert_file) or self.port == 8883
        return implied if self.tls is None else self.tls

    @property
    def address(self) -> tuple[str, int]:
        usual = 8883 if self.encrypted else 1883
        return self.host, usual if self.port is None else self.port


@dataclass(frozen=True, kw_only=True)
class MetricsSettings:
    host: str = "127.0.0.1"
    port: int = 9502

    def __post_init__(self) -> None:
        _check_address(self.host, self.port)


@dataclass(frozen=True, kw_only=True)
class WebSettings(MetricsSettings):
    port: int = 9503


@dataclass(frozen=True, kw_only=True)
class NotifySettings:
    urls: tuple[str, ...] = field(default=(), repr=False)  # secret
    urls_file: Path | None = None
    priority: Priority = Priority.MEDIUM
    digest_s: float = 60.0
    agent_down_s: float = 10.0

    def __post_init__(self) -> None:
        if not (self.urls or self.urls_file):
            raise ValueError("urls: missing; give a list of Apprise URLs, or urls_file")
        check_range("digest_s", self.digest_s, 1, 86400)
        check_range("agent_down_s", self.agent_down_s, 1, 86400)
