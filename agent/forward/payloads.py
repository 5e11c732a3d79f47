"""The topics, and what is published on them."""

import time
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

import msgspec

from agent.fields import channel_states
from agent.forward.broker import Message
from agent.forward.cursor import EVENTS, Page, Stream
from agent.values import AlarmState, Priority, Status

AGENT_DOWN = "agent_down"  # the kind of the one alarm that the agent cannot raise itself


def topic(*levels: str) -> str:
    """Characters that are special or forbidden in a topic are percent-encoded."""

    def safe(letter: str) -> str:
        plain = letter.isprintable() and letter not in "/+#%$"
        return letter if plain else quote(letter, safe="", errors="surrogatepass")

    return "/".join(["cfbmon", *("".join(map(safe, level)) for level in levels)])


def stream_topic(rig: str, stream: Stream) -> str:
    return topic(rig, EVENTS) if stream.table == EVENTS else topic(rig, "data", stream.channel)


def page_messages(
    rig: str, page: Page, suits: Callable[[Message], bool]
) -> list[tuple[Page, Message]]:
    """Each message with its part of the page. A page is halved until it suits, down to one row."""
    name = stream_topic(rig, page.stream)
    if page.stream.table == EVENTS:
        return [
            (Page(page.stream, [row]), Message(name, msgspec.json.encode(row))) for row in page.rows
        ]
    message = Message(name, msgspec.json.encode(page.rows))
    if suits(message) or not (middle := len(page.rows) // 2):
        return [(page, message)]
    halves = (Page(page.stream, rows) for rows in (page.rows[:middle], page.rows[middle:]))
    return [part for half in halves for part in page_messages(rig, half, suits)]


def last_will(rig: str) -> Message:
    return Message(topic(rig, "status"), b'{"online":false}', retain=True)


def trial_messages(rig: str, status: Status | str) -> tuple[Message, Message]:
    """For `--test`: a last will like the service's, and a message as large as the status.

    The will is empty, so that it leaves nothing retained if it should be sent.
    """
    name, size = topic(rig, "test"), len(status_message(rig, status, 0, 0).payload)
    return Message(name, b"", retain=True), Message(name, b'{"test":true}'.ljust(size))


def standing(status: Status | str) -> dict[str, Any]:
    """The part of the status that is published as soon as it changes."""
    if isinstance(status, str):
        alarm = {
            "kind": AGENT_DOWN,
            "subject": "agent",
            "state": AlarmState.UNACKNOWLEDGED,
            "active": True,
            "priority": Priority.HIGH,
            "message": "Agent down",
        }
        return {"agent_up": False, "alarms": [alarm], "qualities": {}}
    now = status.snapshot
    fields = ("kind", "subject", "state", "active", "priority", "message")
    return {
        "agent_up": True,
        "alarms": [{name: getattr(alarm, name) for name in fields} for alarm in now.alarms],
        "qualities": {state.name: state.quality for _, state in channel_states(now)},
    }


def status_message(
    rig: str, status: Status | str, waiting: int, lost: int, *, brief: bool = False
) -> Message:
    payload = {"online": True, "unix_s": time.time(), **standing(status)}
    payload |= {"waiting_rows": waiting, "lost_rows": lost}
    if brief:
        del payload["alarms"], payload["qualities"]
    elif isinstance(status, str):
        payload["alarms"][0] |= {"detail": status, "since_unix_s": None}
    else:
        start_unix_s = status.now_unix_s - status.now_s
        for shown, alarm in zip(payload["alarms"], status.snapshot.alarms, strict=True):
            shown |= {"detail": alarm.detail, "since_unix_s": start_unix_s + alarm.since_s}
    return Message(topic(rig, "status"), msgspec.json.encode(payload), retain=True)
