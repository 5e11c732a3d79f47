"""A comparison of change detectors, in words and tables."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from agent.compare.changes import ChangeComparison, Watched
from agent.compare.table import NOTHING, Table, fixed, number
from agent.errors import InputError
from agent.wording import duration
from detectors.results import Finding

# By default a detector has the longer of these to declare a change; the papers' took 25 s.
_WITHIN_S, _WITHIN_SAMPLES = 120.0, 50


class KnownChanges(NamedTuple):
    times_s: Sequence[float]  # rising
    within_s: float


class Verdict(NamedTuple):
    first: dict[float, Finding]  # by the time of the change that it found
    repeats: int
    false: int


def known_changes(
    comparison: ChangeComparison, times_s: Sequence[float], within_s: float | None
) -> KnownChanges:
    if late_s := [time_s for time_s in times_s if time_s > comparison.end_s]:
        raise InputError(
            f"--changes: {late_s[0]:g} s is after the recording's end, {comparison.end_s:g} s; "
            "give seconds from its first sample"
        )
    return KnownChanges(times_s, within_s or max(_WITHIN_S, _WITHIN_SAMPLES / comparison.rate_hz))


def judge(findings: Sequence[Finding], known: KnownChanges) -> Verdict:
    """Match each finding to the latest true change before it, if that is recent enough."""
    first: dict[float, Finding] = {}
    false = 0
    for finding in findings:
        place = bisect_right(known.times_s, finding.detected_s)
        if place and finding.detected_s - known.times_s[place - 1] <= known.within_s:
            first.setdefault(known.times_s[place - 1], finding)
        else:
            false += 1
    return Verdict(first, len(findings) - len(first) - false, false)


def change_summary(comparison: ChangeComparison, known: KnownChanges | None) -> list[str]:
    count, faulty = comparison.samples + comparison.faulty_samples, comparison.faulty_samples
    lines = [
        f"{count:,} samples at {comparison.rate_hz:.4g} Hz over {duration(comparison.end_s)}. "
        f"Gaps: {comparison.gaps:,}."
    ]
    if faulty:
        lines.append(f"{faulty:,} samples of a stuck or clipped sensor went to no detector.")
    if unready := [name for name, watched in comparison.watched.items() if watched.ready_s is None]:
        lines.append(f"Too short for these to learn what is normal: {', '.join(unready)}.")
    if known is None:
        lines.append("For latency and false alarms, give the true times with --changes.")
    return lines


def change_tables(
    comparison: ChangeComparison, known: KnownChanges | None, most_listed: int
) -> list[Table]:
    tables = [_overview(comparison), _findings(comparison, most_listed)]
    if known is not None:
        tables += [_accuracy(comparison, known), _latencies(comparison, known)]
    return [table for table in tables if table.rows]


def _overview(comparison: ChangeComparison) -> Table:
    rows = [
        [
            name,
            f"{len(watched.findings):,}",
            NOTHING if watched.ready_s is None else f"{watched.ready_s:,.0f}",
            number(1e6 * watched.spent_s / comparison.samples if comparison.samples else math.nan),
        ]
        for name, watched in comparison.watched.items()
    ]
    return Table("Detectors", ["method", "changes", "ready at, s", "µs a sample"], rows)


def _findings(comparison: ChangeComparison, most_listed: int) -> Table:
    rows = []
    for name, watched in comparison.watched.items():
        for onset_s, detected_s, _, detail in watched.findings[:most_listed]:
            rows.append([name, f"{onset_s:,.1f}", f"{detected_s:,.1f}", detail])
        if (more := len(watched.findings) - most_listed) > 0:
            rows.append([name, "", "", f"and {more:,} more; `cfbmon replay` writes them all"])
    return Table("Changes found", ["method", "onset, s", "declared, s", "what"], rows, "", (0, 3))


def _accuracy(comparison: ChangeComparison, known: KnownChanges) -> Table:
    def row(name: str, watched: Watched) -> list[str]:
        first, repeats, false = judge(watched.findings, known)
        counts = (len(first), len(known.times_s) - len(first), repeats, false)
        lags_s = [finding.detected_s - time_s for time_s, finding in first.items()]
        slips_s = [abs(finding.onset_s - time_s) for time_s, finding in first.items()]
        medians = (fixed(median(values or [math.nan])) for values in (lags_s, slips_s))
        return [name, *(f"{count:,}" for count in counts), *medians]

    return Table(
        "Against the known changes",
        ["method", "found", "missed", "repeats", "false", "latency, s", "onset off, s"],
        [row(*entry) for entry in comparison.watched.items()],
        f"Found: declared within {known.within_s:g} s (--within); a repeat is a further alarm in "
        "that time. The times are medians.",
    )


def _latencies(comparison: ChangeComparison, known: KnownChanges) -> Table:
    firsts = [judge(watched.findings, known).first for watched in comparison.watched.values()]
    rows = [
        [
            f"{t:,.10g}",
            *(fixed(first[t].detected_s - t) if t in first else NOTHING for first in firsts),
        ]
        for t in known.times_s
    ]
    return Table("Latency for each change, s", ["at, s", *comparison.watched], rows, "", ())
