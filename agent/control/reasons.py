"""Why a flow was not good in the past, for viewers."""

from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from agent.control.client import Client
from agent.values import Reason


class Spell(NamedTuple):
    """From the first stored estimate that had this reason to the last, in Unix seconds."""

    reason: Reason
    start_s: float
    end_s: float


def spells(client: Client, line: str, start_s: float, end_s: float) -> list[Spell]:
    """The latest first. It reads the store in the viewer's process, to spare the agent."""
    from agent.store.reader import Span

    found = []
    with client.store() as reader:
        for run in reader.runs_in(span := Span(start_s, end_s)):
            rows = reader.run_rows(run, "estimates", line, ["reason"], *run.part(span))
            for reason, alike in groupby(rows, itemgetter(1)):
                if reason and reason in Reason:
                    times_s = [run.start_unix_s + time_s for time_s, _ in alike]
                    found.append(Spell(Reason(reason), times_s[0], times_s[-1]))
    return found[::-1]
