"""Averages, retention and reading. Numbers are those of docs/operating/troubleshooting.md."""

from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from agent.config.schema import StoreConfig
from agent.loop.step import COLUMNS, Row
from agent.store import file, upkeep
from agent.store.past import snapshot_at
from agent.store.reader import Span, StoreReader
from agent.store.recorder import Batch
from agent.values import Event

DAY_S = 86400


def one(db, sql):
    return db.execute(sql).fetchone()


def test_each_row_of_the_loop_has_its_table(history):
    with closing(history.recorder()) as recorder:
        for table, columns in COLUMNS.items():
            stored = {row[1] for row in recorder.db.execute(f"PRAGMA table_info({table})")}
            assert stored >= {"run", "unix_s", "channel", *columns}


def test_minutes_average_only_usable_values_and_outlive_the_raw_rows(history):
    with closing(history.recorder()) as recorder:
        recorder.write([history.batch(0, 30, quality="warming"), history.batch(30, 3000)])
        upkeep.average_minutes(recorder.db, recorder.run)
        upkeep.trim_by_age(recorder.db, StoreConfig(raw_days=1000 / DAY_S))
        assert one(recorder.db, "SELECT min(time_s) FROM estimates") == (2000,)
        flows = "SELECT time_s, mean, low, high, count FROM minutes WHERE quantity = 'flow_kg_h'"
        rows = recorder.db.execute(flows).fetchall()
        assert (rows[0], rows[-1][0]) == ((0, 44.5, 30, 59, 30), 2880)
    with closing(history.recorder()) as recorder:  # the next run finishes the last minutes
        upkeep.average_minutes(recorder.db, recorder.run)
        assert recorder.db.execute(flows).fetchall()[-1] == (2940, 2969.5, 2940, 2999, 60)
    with StoreReader(history.path) as reader:
        assert reader.trend("line1", "flow_kg_h", Span(1.7e9, 1.7e9 + 120), 50).mean == [44.5, 89.5]


def test_fault_18_a_clock_jump_neither_wipes_nor_reorders_history(history):
    limits = StoreConfig(raw_days=1, minutes_days=1)
    with closing(history.recorder()) as recorder:
        recorder.write([history.batch(0, 100)])
        recorder.write([history.batch(100, 200, start_unix_s=1.7e9 + 14 * DAY_S)])
        upkeep.trim_by_age(recorder.db, limits)
    with closing(history.recorder()) as recorder:  # it boots behind its own newest row
        recorder.write([history.batch(0, 50, start_unix_s=1.7e9 - 3600)])
        upkeep.trim_by_age(recorder.db, limits)
    with StoreReader(history.path) as reader:
        times_s, flows = np.array(list(reader.rows("estimates", "line1", ["flow_kg_h"], Span()))).T
    assert flows.tolist() == [*range(200), *range(50)]
    assert np.diff(times_s).tolist() == [1] * 249


def test_the_size_cap_takes_the_oldest_raw_rows_and_shrinks_the_file(history):
    with closing(history.recorder()) as recorder:
        recorder.write([history.batch(0, 90_000)])
        upkeep.average_minutes(recorder.db, recorder.run)
        assert file.size_mb(history.path) > 6
        for _ in range(15):
            upkeep.trim_by_size(recorder.db, StoreConfig(max_mb=5))
        oldest_s, newest_s = one(recorder.db, "SELECT min(time_s), max(time_s) FROM estimates")
        assert (50_000 < oldest_s < 80_000, newest_s) == (True, 89_999)
        assert one(recorder.db, "SELECT min(time_s) FROM minutes") == (0,)
    assert file.size_mb(history.path) < 5


def test_waveforms_keep_to_their_own_cap(history):
    rows = [Row("waveforms", "dp", (t, t + 1, bytes(100_000))) for t in range(30)]
    with closing(history.recorder()) as recorder:
        recorder.write([Batch(30, 1.7e9, rows)])
        upkeep.trim_waveforms(recorder.db, StoreConfig(waveforms_mb=1))
        assert one(recorder.db, "SELECT min(time_s), count(*) FROM waveforms") == (20, 10)


def test_fault_17_a_reader_that_stops_halfway_does_not_make_the_log_grow(history):
    with closing(history.recorder()) as recorder:
        recorder.db.execute("PRAGMA synchronous = OFF")
        recorder.write([history.batch(0, 2000)])
        with StoreReader(history.path) as reader:
            rows = reader.rows("estimates", "line1", ["flow_kg_h"], Span())
            next(rows)
            for t in range(2000, 4000):
                recorder.write([history.batch(t, t + 1)])
            assert Path(f"{history.path}-wal").stat().st_size < 1.6e6


def test_a_thinned_trend_keeps_a_short_peak_and_a_table_shows_what_is_unusable(history):
    batch = history.batch(0, 1000)
    batch.rows[500] = Row(
        "estimates", "line1", (500, 9, 5, 500, 0.1, 1, "burning", "warming", True)
    )
    del batch.rows[600:700]
    with closing(history.recorder()) as recorder:
        recorder.write([batch])
    with StoreReader(history.path) as reader:
        trend = reader.trend("line1", "reading_kg", Span(1.7e9, 1.7e9 + 1000), 10)
        table = reader.table(["line1.flow_kg_h"], Span())
    assert trend.high == [5, 5, 5, 5, 5, 9, 5, 5, 5]
    assert np.flatnonzero(np.isnan(table.values)).tolist() == [499, *range(602, 699)]


@pytest.mark.parametrize(
    ("changes", "present"),
    [
        ({}, [True, True, True, True]),
        ({25: "added"}, [False, True, True, True]),
        ({25: "removed"}, [True, True, False, False]),
        ({25: "added", 35: "removed"}, [False, True, False, False]),
        ({15: "removed", 65: "added"}, [True, False, False, True]),
    ],
)
def test_a_span_has_only_the_channels_that_were_configured_in_it(history, changes, present):
    events = [Event(t, t, "line1", "", f"channel_{what}") for t, what in changes.items()]
    with closing(history.recorder()) as recorder:
        recorder.write([history.batch(0, 80, events=events)])
    with StoreReader(history.path) as reader:
        spans = (Span(1.7e9 + start_s, 1.7e9 + start_s + 20) for start_s in (0, 20, 40, 60))
        assert [bool(reader.channels(span)) for span in spans] == present


def test_a_past_alarm_dates_from_the_end_of_its_delay_as_a_live_one_does(history):
    raised = Event(10, 30, "line1", "flow_low", "alarm_raised", "Flow low: 7 kg/h")
    with closing(history.recorder()) as recorder:
        recorder.write([history.batch(0, 80, events=[raised])])
    with StoreReader(history.path) as reader:
        (alarm,) = snapshot_at(reader, reader.runs[0], 1.7e9 + 50, 1.7e9).alarms
    assert alarm.since_s == 30
