"""The topics, and what is published on them."""

import time
from typing import Any
from urllib.parse import quote

import msgspec

from agent.forward.broker import Message
from agent.forward.cursor import EVENTS, Page
from agent.values import AlarmState, Priority, Status

AGENT_DOWN = "agent_down"  # the kind of the one alarm that the agent cannot raise itself


def topic(*levels: str) -> str:
    """Characters that are special or forbidden in a topic are percent-encoded."""

    def safe(letter: str) -> str:
        plain = letter.isprintable() and letter not in "/+#%$"
        return letter if plain else quote(letter, safe="", errors="surrogatepass")

    return "/".join(["cfbmon", *("".join(map(safe, level)) for level in levels)])


def page_messages(rig: str, page: Page, most_bytes: float) -> list[Message]:
    if page.stream.table == EVENTS:
        return [Message(topic(rig, EVENTS), msgspec.json.encode(row)) for row in page.rows]
    payload = msgspec.json.encode(page.rows)
    if len(payload) <= most_bytes or not (middle := len(page.rows) // 2):
        return [Message(topic(rig, "data", page.stream.channel), payload)]
    halves = (Page(page.stream, rows) for rows in (page.rows[:middle], page.rows[middle:]))
    return [message for half in halves for message in page_messages(rig, half, most_bytes)]


def last_will(rig: str) -> Message:
    return Message(topic(rig, "status"), b'{"online":false}', retain=True)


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
        "qualities": {
            state.name: state.quality
            for state in (*now.scales, *now.pressures, *now.signals, *now.soms)
        },
    }


def status_message(rig: str, status: Status | str, waiting: int, lost: int) -> Message:
    payload = {"online": True, "unix_s": time.time(), **standing(status)}
    payload |= {"waiting_rows": waiting, "lost_rows": lost}
    if isinstance(status, str):
        payload["alarms"][0] |= {"detail": status, "since_unix_s": None}
    else:
        start_unix_s = status.now_unix_s - status.now_s
        for shown, alarm in zip(payload["alarms"], status.snapshot.alarms, strict=True):
            shown |= {"detail": alarm.detail, "since_unix_s": start_unix_s + alarm.since_s}
    return Message(topic(rig, "status"), msgspec.json.encode(payload), retain=True)
