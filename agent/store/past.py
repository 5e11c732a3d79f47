"""The rig as it was at a stored moment, put together from the last rows before it."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

from agent.alarms.table import ALARMS, MOMENTARY_ALARMS
from agent.fields import TABLES
from agent.loop.step import COLUMNS
from agent.store.constants import constants_in
from agent.store.episodes import ALARM_EVENTS, episodes
from agent.store.labels import sections_in, signal_words
from agent.store.periods import stored_periods
from agent.store.reader import Run, Span, StoreReader, stale_after_s
from agent.store.recorder import ChannelInfo
from agent.values import (
    Alarm,
    AlarmState,
    Condition,
    DetectorState,
    PressureState,
    Priority,
    Quality,
    Reason,
    ScaleState,
    SignalState,
    Snapshot,
    SomState,
    Stage,
)

_LOOK_BACK_S = 300.0

Cells = dict[str, Any]


def snapshot_at(reader: StoreReader, run: Run, unix_s: float, origin_unix_s: float) -> Snapshot:
    """`run` is the last that had begun. Times count from the origin. What is not stored is 0."""
    past = _Past(reader, run, unix_s)
    time_s = unix_s - run.start_unix_s
    channels = reader.run_channels(run, time_s, time_s)
    of_role = {role: [c for c in channels if c.role == role] for role in TABLES}
    periods = [p for p in stored_periods(reader) if p.span[0] <= unix_s <= p.span[1]]
    held = reader.configurations(run, time_s, time_s)
    configuration = held[-1].text if held else ""
    pressures = [past.pressure(channel) for channel in of_role["pressure"]]
    alarms = _alarms(reader, unix_s, origin_unix_s, configuration, pressures)
    return Snapshot(
        time_s=unix_s - origin_unix_s,
        heartbeat=0,
        missed_steps=0,
        scales=[past.scale(channel) for channel in of_role["scale"]],
        pressures=pressures,
        signals=[past.signal(channel, configuration) for channel in of_role["signal"]],
        soms=[past.som(channel) for channel in of_role["som"]],
        alarms=sorted(alarms, key=lambda alarm: -list(Priority).index(alarm.priority)),
        constants=constants_in(configuration),
        period=periods[-1].name if periods else "",
        period_since_s=periods[-1].span.start_unix_s - origin_unix_s if periods else None,
    )


class _Past:
    def __init__(self, reader: StoreReader, run: Run, unix_s: float) -> None:
        self._reader, self._run, self._time_s = reader, run, unix_s - run.start_unix_s
        self._detectors = reader.detectors(Span(unix_s - _LOOK_BACK_S, unix_s))

    def scale(self, channel: ChannelInfo) -> ScaleState:
        row, common = self._channel(channel)
        return ScaleState(
            **common,
            **self._watched(channel),
            **_numbers(row, "reading_kg", "mass_kg", "flow_kg_h", "flow_sd_kg_h", "total_kg"),
            **_optional(row, "speed", "feed_factor", "feed_factor_sd", "response_s"),
            method="",
            stage=Stage(row.get("stage", Stage.UNKNOWN)),
            time_to_empty_s=None,
            noise_kg=0.0,
            screws_hz=(),
            twin=channel.twin,
            test_left_s=0.0,
            speed_signal=channel.input,
            fuel=channel.fuel,
            reason=Reason(row.get("reason") or Reason.NONE) if row else Reason.SILENT,
            speed_unit=channel.input_unit,
            feed_factor_quality=Quality(row.get("feed_factor_quality") or Quality.INVALID),
        )

    def pressure(self, channel: ChannelInfo) -> PressureState:
        row, common = self._channel(channel)
        return PressureState(
            **common,
            **self._watched(channel),
            **_numbers(row, "mean", "sd", "mean_hz"),
            **_optional(row, "fluctuation_share", "frequency_share", "load"),
            unit=channel.unit,
            fault="",
            capturing=False,
            condition=Condition(row.get("condition") or Condition.UNKNOWN),
            load_signal=channel.input,
            bed=channel.bed,
        )

    def signal(self, channel: ChannelInfo, configuration: str) -> SignalState:
        row, common = self._channel(channel)
        return SignalState(
            **common,
            **self._watched(channel),
            **_numbers(row, "value"),
            **signal_words(configuration, channel.name),
            unit=channel.unit,
        )

    def som(self, channel: ChannelInfo) -> SomState:
        row, common = self._channel(channel)
        return SomState(
            **common,
            **_numbers(row, "error", "threshold", "certainty"),
            abnormal=bool(row.get("abnormal")),
            node=-1,
            causes=(row["cause"],) if row.get("cause") else (),
            missing=(),
            shutdown=False,
            target=None,
            forecast=None,
            exceeds=False,
        )

    def _channel(self, channel: ChannelInfo) -> tuple[Cells, Cells]:
        """Its last row if that is fresh, and the fields that every kind of state has."""
        row, age_s = self._last(TABLES[channel.role], channel)
        quality = Quality(row.get("quality") or Quality.GOOD) if row else Quality.INVALID
        return row, {
            "name": channel.name,
            "link": "",
            "device": "",
            "quality": quality,
            "age_s": age_s,
        }

    def _watched(self, channel: ChannelInfo) -> Cells:
        detectors = []
        for name in (name for name in self._detectors if name.startswith(f"{channel.name}/")):
            row, _ = self._last("scores", ChannelInfo(name, "", ""))
            score, threshold = row.get("score") or 0.0, row.get("threshold") or 1.0
            detectors.append(DetectorState(name.partition("/")[2], score, threshold, bool(row)))
        return {"detectors": detectors, "changes": 0, "last_change": None}

    def _last(self, table: str, channel: ChannelInfo) -> tuple[Cells, float | None]:
        reader, run = self._reader, self._run
        # Rows from before a reload that changed the channel may be in another unit.
        changes_s = (since_s for since_s, _ in reader.labels.of(run.number, channel.name))
        since_s = max([self._time_s - _LOOK_BACK_S, *(s for s in changes_s if s < self._time_s)])
        part_s = since_s, self._time_s + 1e-3
        rows = list(reader.run_rows(run, table, channel.name, COLUMNS[table][1:], *part_s))
        if not rows:
            return {}, None
        age_s = max(self._time_s - rows[-1][0], 0.0)
        interval_s = (rows[-1][0] - rows[0][0]) / max(len(rows) - 1, 1)
        fresh = age_s <= stale_after_s(max(interval_s, self._run.step_s))
        return dict(zip(COLUMNS[table], rows[-1], strict=True)) if fresh else {}, age_s


def _numbers(row: Cells, *names: str) -> Cells:
    return {name: row.get(name) or 0.0 for name in names}


def _optional(row: Cells, *names: str) -> Cells:
    return {name: row.get(name) for name in names}


def _alarms(
    reader: StoreReader,
    unix_s: float,
    origin_unix_s: float,
    configuration: str,
    pressures: list[PressureState],
) -> Iterator[Alarm]:
    """Those that were active."""
    journal = itertools.takewhile(lambda e: e.detected_s <= unix_s, reader.events_of(ALARM_EVENTS))
    for episode in episodes(journal, Span(unix_s, unix_s)):
        event, acknowledged = episode.latest.raised, episode.latest.acknowledged
        kind = ALARMS.get(event.detector)
        overrides = sections_in(configuration).get("alarms", {}).get(event.detector, {})
        if episode.cleared or not kind or not overrides.get("enabled", kind.enabled):
            continue
        detail = event.detail.partition(": ")[2]
        taps = [tap for tap in pressures if tap.bed and tap.bed == event.channel]
        yield Alarm(
            kind=event.detector,
            subject=event.channel,
            state=AlarmState.ACKNOWLEDGED if acknowledged else AlarmState.UNACKNOWLEDGED,
            priority=Priority(overrides.get("priority", kind.priority)),
            message=kind.message,
            detail=detail,
            advice=kind.advice,
            since_s=episode.raised.detected_s - origin_unix_s,
            taps=tuple(tap.name for tap in taps if _holds(tap, event.detector, detail)),
        )


def _holds(tap: PressureState, kind: str, detail: str) -> bool:
    """Whether a bed's alarm is on this tap. The journal does not tell when one tap recovers."""
    named = rf"^{re.escape(tap.name)}: |; also (.*, )?{re.escape(tap.name)}($|, | \()"
    recovered = tap.condition is Condition.NORMAL and kind not in MOMENTARY_ALARMS
    return bool(re.search(named, detail)) and not recovered
