"""Where notifications go. Any part of an Apprise URL can be a secret, so none is ever shown."""

import hashlib
import logging
import re
from collections import Counter

import apprise

from agent.errors import InputError
from agent.forward.output import read_secret
from agent.forward.settings import NotifySettings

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
        # The same after a wrong password is mended, so that what waited is still delivered.
        masked = service.url(privacy=True)  # type: ignore[no-untyped-call]
        self.identity = hashlib.sha256(masked.encode()).hexdigest()[:8]
        self._apprise = apprise.Apprise(service)

    def send(self, title: str, body: str, mood: apprise.NotifyType) -> str:
        """What went wrong, or nothing once it is delivered."""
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
            return ""
        for pattern, cause in _CAUSES:
            if found := re.search(pattern, "\n".join(complaints)):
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
    found, seen = [Destination(key, url) for key, url in urls.items()], Counter[str]()
    for destination in found:  # two may differ in their secrets alone
        seen[destination.identity] += 1
        destination.identity += f"-{seen[destination.identity]}"
    return found
