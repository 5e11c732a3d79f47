"""Where notifications go. Any part of an Apprise URL can be a secret, so none is ever shown."""

import hashlib
import logging
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import apprise

from agent.errors import InputError
from agent.forward.output import read_secret
from agent.forward.settings import NotifySettings

# Of title and text together. Teams and Pushover take about so much, and a webhook may lead to one.
_MESSAGE_BYTES = (140, 1000)  # the least that we shrink to, and the most
_ANSWER_S = 25.0  # Apprise's 4 s would have a slow service get its messages again
_MAYBE_TOO_LARGE = r"error=4(00|13|14|22)\b"
# Apprise's messages may quote the URL, so we match them and show our own wording.
_CAUSES = (
    (r"error=(40[13])\b", r"it refused the login (HTTP \1); check the URL's password or token"),
    (r"error=(\d{3})\b", r"it answered HTTP \1; check the URL, and the service"),
    (r"\((53[045]), ", r"it refused the login (SMTP \1); check the URL's user and password"),
    (r"\(([45]\d\d), b", r"it refused the mail (SMTP \1); check the URL's `from` and `to`"),
    (r"AUTH extension", "it takes no login here; use mailtos://, or leave out the user"),
    (r"CERTIFICATE_VERIFY_FAILED", "its certificate is not trusted; check it, and today's date"),
    (r"SSL|STARTTLS", "TLS failed; check the URL's scheme and port"),
    (r"Connection refused", "nothing listens there; check the URL's host and port"),
    (r"Errno -\d", "its name is not known; check the URL's host, and the network"),
    (r"timed out|unreachable|No route", "it does not answer; check the network"),
)


class Destination:
    def __init__(self, key: str, url: str) -> None:
        library_log = logging.getLogger("apprise")
        library_log.propagate = False
        library_log.setLevel(logging.DEBUG)  # only there does it give the cause of a failure
        try:
            service = apprise.Apprise.instantiate(url)
        except Exception:  # from one of a hundred parsers
            service = None
        if service is None:
            remedy = "Apprise's manual gives the form for each service, as in ntfys://HOST/TOPIC"
            raise InputError(f"{key}: this is no Apprise URL, or a part is missing; {remedy}")
        self.service = str(service.service_name)
        self.identity = _digest(url)  # of all of it: with another token it is another audience
        self.masked_identity = _digest(service.url(privacy=True))  # type: ignore[no-untyped-call]
        for option, name in (("rto", "socket_read_timeout"), ("cto", "socket_connect_timeout")):
            if not re.search(f"[?&]{option}=", url):
                setattr(service, name, max(getattr(service, name), _ANSWER_S))
        if service.overflow_mode == apprise.OverflowMode.UPSTREAM:  # markup may lengthen a text
            service.overflow_mode = apprise.OverflowMode.SPLIT
        self._most_lines = service.body_max_line_count or math.inf
        self._most_bytes = self._limit_bytes = min(service.body_maxlen, _MESSAGE_BYTES[1])
        self._apprise = apprise.Apprise(service)

    def takes(self, title: str, body: str) -> bool:
        """In one message."""
        return _size(title, body) <= self._most_bytes and body.count("\n") + 2 <= self._most_lines

    def send(self, title: str, body: str, mood: apprise.NotifyType) -> str:
        """What went wrong, or nothing once it is delivered. A text that is too long is cut."""
        title = _cut(title, self._most_bytes if self.takes(title, body) else self._most_bytes // 2)
        body = _cut(body, self._most_bytes - _size(title, ""))
        complaints: list[str] = []

        def listen(entry: apprise.NotifyLogEntry, _: object) -> None:
            if entry.level != "DEBUG" or re.match(r"\w+ (Exception|error)", entry.message):
                complaints.append(entry.message)

        if self._apprise.notify(
            body,
            title,
            mood,
            apprise.NotifyFormat.TEXT,  # so that it is escaped for a service that takes HTML
            log_callback=listen,
            log_level=logging.DEBUG,
        ):
            self._most_bytes = min(2 * self._most_bytes, self._limit_bytes)
            return ""
        said = "\n".join(complaints)
        if re.search(_MAYBE_TOO_LARGE, said):
            self._most_bytes = min(
                max(_size(title, body) // 2, _MESSAGE_BYTES[0]), self._most_bytes
            )
        for pattern, cause in _CAUSES:
            if found := re.search(pattern, said):
                return found.expand(cause)
        return "it did not take the message; try the URL with `apprise -vv -b test URL`"


def destinations(settings: NotifySettings) -> list[Destination]:
    urls = {f"notify.urls[{index}]": url for index, url in enumerate(settings.urls)}
    if path := settings.urls_file:
        for number, line in enumerate(read_secret("notify.urls_file", path).splitlines(), 1):
            if line.strip() and not line.lstrip().startswith("#"):
                urls[f"{path}, line {number}"] = line.strip()
    if not urls:
        raise InputError(f"notify.urls_file: {path} has no URL; write one a line")
    found = (Destination(key, url) for key, url in urls.items())
    return list({target.identity: target for target in found}.values())


def former_identities(targets: Sequence[Destination]) -> Iterator[str]:
    """Those under which a file of format 1 knows the destinations."""
    seen = Counter[str]()
    for target in targets:
        seen[target.masked_identity] += 1
        yield f"{target.masked_identity}-{seen[target.masked_identity]}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def _size(title: str, body: str) -> int:
    """As for a service that puts the title on a line above the text."""
    return len(f"{title}\r\n{body}".encode())


def _cut(text: str, most_bytes: int) -> str:
    if len(text.encode()) <= most_bytes:
        return text
    return text.encode()[: most_bytes - 3].decode(errors="ignore") + "..."
