"""The few lines that replay prints at its end."""

from collections import Counter
from collections.abc import Sequence

from agent.errors import InputError
from agent.loop.step import COLUMNS, Step
from agent.replay.picks import Pick
from agent.values import Event, Quality, ScaleState, Snapshot
from agent.wording import duration, figure, printable, screws

_SHOWN_CHANGES = 5
_QUALITY_AT = {
    t: columns.index("quality") for t, columns in COLUMNS.items() if "quality" in columns
}
_OUTLIER_AT = COLUMNS["estimates"].index("outlier")


class Summary:
    def __init__(self, picks: Sequence[Pick]) -> None:
        self._picks = picks
        self._snapshot: Snapshot | None = None
        self._rows: Counter[tuple[str, str]] = Counter()  # by channel and quality
        self._peaks: Counter[str] = Counter()
        self._kinds: Counter[tuple[str, str]] = Counter()
        self._alarms: Counter[str] = Counter()
        self._changes: list[Event] = []

    def add(self, step: Step) -> None:
        self._snapshot = step.snapshot
        for table, channel, values in step.rows:
            if at := _QUALITY_AT.get(table):
                self._rows[channel, values[at]] += 1
                if table == "estimates" and values[_OUTLIER_AT]:
                    self._peaks[channel] += 1
        for event in step.events:
            self._kinds[event.channel, event.kind] += 1
            if event.kind == "alarm_raised":
                self._alarms[event.detector] += 1
            elif event.kind == "change" and len(self._changes) < _SHOWN_CHANGES:
                self._changes.append(event)

    def lines(self) -> list[str]:
        """Raises `InputError` if a column had no number in it."""
        lines = []
        for pick in self._picks:
            rows = {q: count for q in Quality if (count := self._rows[pick.name, q])}
            if not rows or self._snapshot is None:
                raise InputError(f"the column {pick.column.name!r} has no numbers; choose another")
            total = sum(rows.values())
            shares = ", ".join(f"{100 * count / total:.1f} % {q}" for q, count in rows.items())
            what = "steps" if pick.role == "pressure" else "samples"
            unit = f" in {pick.unit}" if pick.unit else ""
            span = duration(self._snapshot.time_s)
            lines.append(f"{pick.name} ({pick.role}{unit}): {total:,} {what}, {span}; {shares}")
            lines += [f"  {self._balance(s)}" for s in self._snapshot.scales if s.name == pick.name]
            lines.append(f"  events: {self._events(pick.name)}")
            lines += [
                f"  at {change.time_s:.1f} s ({change.detector}): {change.detail}"
                for change in self._changes
                if change.channel == pick.name
            ]
        if self._alarms:
            lines.append("alarms: " + ", ".join(f"{n} {kind}" for kind, n in self._alarms.items()))
        return [printable(line) for line in lines]

    def _balance(self, scale: ScaleState) -> str:
        seconds = self._snapshot.time_s if self._snapshot else 0.0
        mean = f", mean flow {figure(scale.total_kg / seconds * 3600)} kg/h" if seconds else ""
        noise = f"noise {figure(scale.noise_kg, 2)} kg, {self._peaks[scale.name]} peaks"
        burned = f"{scale.method}: burned {figure(scale.total_kg, 5)} kg"
        parts = [burned + mean, noise]
        if scale.screws_hz:
            parts.append(f"screws at {screws(scale.screws_hz)}")
        if scale.feed_factor is not None:
            unit = scale.speed_unit or "unit of speed"
            parts.append(f"last feed factor {figure(scale.feed_factor)} kg/h per {unit}")
        return "; ".join(parts)

    def _events(self, name: str) -> str:
        found = [
            f"{count} {kind}"
            for (channel, kind), count in self._kinds.items()
            if channel == name and not kind.startswith("alarm_")
        ]
        return ", ".join(found) or "none"
