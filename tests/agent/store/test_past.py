"""What is stored is never relabelled or redated, and nothing confirmed is lost with a file."""

import csv
import io
import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from agent.config.assemble import assemble
from agent.control.archive import Archive
from agent.control.messages import Note, StartPeriod
from agent.live.capacity import daily_mb
from agent.live.runner import Change, Runner
from agent.loop.step import Inputs, Order, Row
from agent.store import upkeep, watch
from agent.store.backup import back_up
from agent.store.dating import RunDate, in_sequence
from agent.store.reader import Span, StoreReader
from agent.store.recorder import Batch, ChannelInfo, Recorder
from agent.store.settings import StoreConfig
from agent.values import Event
from drivers.readings import Reading
from drivers.simulated.rig import Rig
from tests.agent.export.history import OTHERS, age_out
from tests.support import SCALE, configure, eventually

DAY_S, START_S = 86400, 1_772_366_400.0
PASCALS = {"Pa": 1.0, "kPa": 1e3, "mbar": 100.0, "V": 7.0}  # V converts to none of the others
SIGNAL = '[signals.dp]\nhost = "127.0.0.1"\nport = 9\naddress = 0\ntype = "float32"\n'


def text_for(unit):
    return f'{SIGNAL}detectors = []\nunit = "{unit}"\nfactor = {1 / PASCALS[unit]}\n'


def step(runner, now_s, inputs=None, command=None):
    """Returns once all is on the disk, with the answer to the command."""
    inputs = inputs or Inputs()
    inputs.unix_s = inputs.unix_s or START_S + now_s
    future = command and runner.order(Order(command, "ada"))
    runner.step(float(now_s), inputs)
    return future and future.result()[1].wait(20)


def query(path, sql):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(sql).fetchall()


def table(result):
    assert result.status == 0, result.err
    return list(csv.DictReader(io.StringIO(result.out)))


def pascals(rows):
    """Every value of an export, by the unit that its column is said to have."""
    for row in rows:
        for title, cell in row.items():
            if "value" in title and not title.endswith(("spread", "unit")) and cell:
                unit = title.partition("[")[2].rstrip("]") or row["dp.value_unit"]
                yield float(cell) * PASCALS[unit]


@pytest.mark.parametrize("seed", range(4))
def test_1500_pa_stays_1500_pa_through_any_reloads_and_restarts(tmp_path, cfbmon, seed):
    rng, unit, reloads, readings = random.Random(seed), "Pa", [], 0
    for run in range(2):
        config = configure(tmp_path, text_for(unit))
        with Runner(config, assemble(config)) as runner:
            for now_s in range(1, 201):
                if rng.random() < 0.02:
                    unit = rng.choice(list(PASCALS))
                    config = configure(tmp_path, text_for(unit))
                    runner.change(Change(config, assemble(config), text_for(unit), "", "ada"))
                    runner._make_changes(now_s)
                    reloads.append((run + 1, now_s, text_for(unit)))
                # A reading may be from before the last step, or from after this one.
                reading = Reading(
                    now_s + (-1.2, 1.1)[run], 1500 / PASCALS[unit] * (1 + now_s / 1e7)
                )
                inputs = Inputs({"dp": [reading]}, unix_s=START_S + 300 * run + now_s)
                step(runner, now_s, inputs, None if now_s % 50 else StartPeriod(f"{run}.{now_s}"))
                readings += 0 <= reading.time_s < 200
    db = runner.store.path
    with StoreReader(db) as reader:
        stored = [(r.number, *each) for r in reader.runs for each in reader.configurations(r)]
        assert (stored, {len(reader.info(r).build) for r in reader.runs}) == (reloads, {8})

    def values(*command):
        return list(pascals(table(cfbmon(*command, "--db", db))))

    assert values("export", "--channel", "dp") == pytest.approx([1500] * readings, rel=1e-4)
    shown = (
        values("export") + values("export", "--average", "7s") + values("period", "list", "--csv")
    )
    archive = Archive(db)
    for archive.at_unix_s in START_S + np.arange(5, 500, 13.0):
        (dp,) = archive.status().snapshot.signals
        trend = archive.trends("dp", ["value"], 400)["value"]
        shown += [v * PASCALS[dp.unit] for v in trend.low + trend.high + [dp.value] if v]
    age_out(db, keep_s=1)
    aged = values("export", "--average", "60s") + values("period", "list", "--csv")
    assert len(aged) > 7
    assert shown + aged == pytest.approx([1500] * len(shown + aged), rel=1e-4)


def test_a_speed_and_a_feed_factor_keep_the_unit_of_their_signal(tmp_path, cfbmon):
    def channels(unit):
        return [ChannelInfo("line", "scale", "kg", input="s"), ChannelInfo("s", "signal", unit)]

    def batch(t, speed):
        cells = (t, 5, 5, 7.2, 0.1, 1, "burning", "good", False, 7.2 / speed, 0.01, "good", speed)
        return Batch(t, START_S + t, [Row("estimates", "line", cells)])

    with closing(Recorder(tmp_path / "a.db", 1.0, channels("%"))) as recorder:
        recorder.write([batch(1, 40)])
        recorder.describe(channels("rpm"), time_s=2)
        recorder.write([batch(2, 8)])
    rows = table(cfbmon("export", "--db", tmp_path / "a.db", "--channel", "line"))
    titles = ("speed", "line.speed_unit", "speed [%]", "feed_factor [kg/h per %]", "flow_kg_h")
    assert [[row[title] for title in titles] for row in rows] == [
        ["", "rpm", "40", "0.18", "7.2"],
        ["8", "rpm", "", "", "7.2"],
    ]


@pytest.mark.parametrize("off_s", [-3 * DAY_S, -1200, -5e8, 3 * DAY_S, 3e8])
def test_one_short_run_with_a_wrong_clock_moves_no_other(off_s):
    rng = np.random.default_rng(0)
    for _ in range(100):
        durations_s = rng.uniform(3600, DAY_S, 8)
        durations_s[wrong := rng.integers(1, 8)] = 60
        true_s = START_S + np.cumsum(np.roll(durations_s, 1) + rng.uniform(1, DAY_S, 8))
        for count in range(1, 9):  # the store as it grows
            placed_s = in_sequence(
                (true_s + off_s * (np.arange(8) == wrong))[:count], durations_s[:count]
            )
            assert (np.diff(placed_s) >= durations_s[: count - 1] - 1e-6).all()
            kept = [k for k in range(count) if k < wrong or (k > wrong and off_s < -DAY_S * 9)]
            assert [placed_s[k] for k in kept] == [true_s[k] for k in kept]
        moved = {k for k in range(8) if placed_s[k] != true_s[k]}
        assert moved <= {wrong}


@pytest.mark.parametrize(
    ("clocks", "believed"),
    [
        ([(100, 0), (1, DAY_S)], DAY_S),  # it catches up
        ([(100, 0), (10, -DAY_S)], 0),
        ([(100, 0), (10, DAY_S), (1, 0)], 0),  # a mistake is undone
        ([(100, DAY_S), (200, 0)], 0),  # it was ahead
    ],
)
def test_a_run_is_dated_by_the_clock_that_is_most_likely_right(clocks, believed):
    date, time_s = RunDate(), 0
    for seconds, off_s in clocks:
        time_s += seconds
        start_unix_s = date.start_unix_s(time_s, START_S + time_s + off_s)
    assert start_unix_s == START_S + believed


def test_a_run_can_be_written_again_with_its_number_and_date(history):
    with closing(Recorder(history.path, 1.0, [], number=7, start_unix_s=1e9)) as recorder:
        recorder.write([history.batch(0, 5)])
    with StoreReader(history.path) as reader:
        assert [run[:3] for run in reader.runs] == [(7, 1e9, 5)]


def remove(pattern):
    return lambda db, _: [path.unlink() for path in list(db.parent.glob(pattern))]


MISHAPS = {
    "log removed": remove("*-wal"),
    "index removed": remove("*-shm"),
    "file removed": remove("*.db"),
    "all removed": remove("cfbmon.db*"),
    "file moved away": lambda db, _: db.rename(db.with_name("old.db")),
    "backup moved over it": lambda db, backup: backup.rename(db),
    "backup copied over it": lambda db, backup: shutil.copy(backup, db),
    "all removed, backup copied": lambda db, b: (remove("cfbmon.db*")(db, b), shutil.copy(b, db)),
    "old store copied over it": lambda db, _: shutil.copy(
        Path(__file__).with_name("format-2.db"), db
    ),
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_file_that_is_taken_from_the_agent_raises_the_alarm_and_loses_no_note(
    tmp_path, monkeypatch, mishap
):
    monkeypatch.setattr(watch, "_QUIET_S", 0)
    config = configure(tmp_path, SCALE)
    with Runner(config, assemble(config)) as runner:
        db = runner.store.path
        for now_s in range(1, 41):
            note = Note(str(now_s)) if now_s % 10 == 0 else None
            stored = step(runner, now_s, Inputs({"line1": [Reading(now_s, 9 - now_s / 500)]}), note)
            assert stored or not note
            if now_s == 10:
                back_up(db, tmp_path / "backup.db")
            if now_s == 20:
                eventually(lambda: runner.store._busy_since_s is None)
                MISHAPS[mishap](db, tmp_path / "backup.db")
        assert "storage" in [alarm.kind for alarm in runner.monitor.snapshot(40).alarms]
    assert query(db, "PRAGMA integrity_check") == [("ok",)]
    assert not list(db.parent.glob("*corrupt*"))
    with StoreReader(db) as reader:
        notes = [e for e in reader.events(Span()) if e.kind == "note" and e.by == "ada"]
        rows = list(reader.rows("readings", "line1", ["reading_kg"], Span()))
        moved_s = reader.runs[-1].moved_s
    assert [(e.detail, e.time_s - moved_s) for e in notes] == [
        (str(t), pytest.approx(START_S + t, abs=1e-3)) for t in (10, 20, 30, 40)
    ]
    assert (moved_s == 0) == ("old store" not in mishap)  # which is dated later than this test
    assert len(rows) == 40 or "log" not in mishap
    if "away" in mishap:
        assert query(db.with_name("old.db"), "SELECT count(*) FROM readings") == [(20,)]


def test_a_checkpoint_by_another_program_is_no_mishap(tmp_path, monkeypatch):
    monkeypatch.setattr(watch, "_QUIET_S", 0)
    config = configure(tmp_path, SCALE)
    with Runner(config, assemble(config)) as runner:
        for now_s in range(1, 30):
            step(runner, now_s)
            eventually(lambda: not runner.store.state().backlog_rows)
            query(runner.store.path, "PRAGMA wal_checkpoint(PASSIVE)")
        assert step(runner, 30, command=Note("x"))
        assert (runner.store.problem, runner.store.run) == ("", 1)


@pytest.mark.parametrize("damage", ["'{\"a'", "x'ff00fe'", "NULL", "'[1, [2]]'", "'\"text\"'"])
def test_a_damaged_state_row_is_dropped_alone(tmp_path, damage):
    config = configure(tmp_path, SCALE + SCALE.replace("line1", "line2") + "unit_id = 2")
    with Runner(config, assemble(config)) as runner:
        for now_s in range(1, 61):
            step(
                runner, now_s, Inputs({n: [Reading(now_s, 9 - now_s / 500)] for n in config.scales})
            )
    db, sound = runner.store.path, tmp_path / "sound.db"
    shutil.copy(db, sound)
    for (key,) in query(db, "SELECT key FROM state WHERE key NOT LIKE 'rows/%'"):
        shutil.copy(sound, db)
        with closing(sqlite3.connect(db)) as connection, connection:
            connection.execute(f"UPDATE state SET value = {damage} WHERE key = ?", (key,))
        with Runner(config, assemble(config)) as runner:
            eventually(lambda: runner.store.saved)
            assert step(runner, 1, command=Note("x"))
            totals = {s.name: s.total_kg > 0.05 for s in runner.monitor.snapshot(1).scales}
        assert all(kept for name, kept in totals.items() if name not in key), key
        lost = query(db, "SELECT detail FROM events WHERE kind = 'state_lost'")
        assert [key in detail for (detail,) in lost] == [True] or "period" in key, key
        assert query(db, "SELECT count(*) FROM runs") == [(2,)]


def test_recorded_waveforms_have_a_cap_of_their_own_and_outlast_a_restart(history):
    def batch(start_s, *events):
        rows = [
            Row("waveforms", "dp", (t, t + 0.9, bytes(100_000)))
            for t in range(start_s, start_s + 20)
        ]
        return Batch(start_s + 20, START_S, rows, list(events))

    def kept(recorder, **limits):
        upkeep.trim_waveforms(recorder.db, StoreConfig(**limits))
        return recorder.db.execute("SELECT run, time_s FROM waveforms ORDER BY 1, 2").fetchall()

    with closing(history.recorder()) as recorder:
        recorder.write([batch(0), batch(20, Event(35, 35, "", "record", "period_start", "A"))])
    with closing(history.recorder()) as recorder:
        recorder.write([batch(0, Event(2.5, 2.5, "", "", "period_stop", "A"))])
        recorded = [(1, t) for t in range(35, 40)] + [(2, 0), (2, 1), (2, 2)]
        assert kept(recorder, waveforms_mb=0.1) == [*recorded, (2, 19)]
        assert kept(recorder, recorded_mb=0.2) == [(2, 1), (2, 2), (2, 19)]


def test_check_says_how_many_days_fit_and_the_store_agrees(tmp_path, cfbmon):
    config, rig = configure(tmp_path, f"{SCALE}{OTHERS}[store]\nmax_mb = 500"), Rig(0, 100.0)
    with Runner(config, assemble(config)) as runner:
        for now_s in range(1, 901):
            step(runner, now_s, Inputs(*rig.run_until(now_s), unix_s=START_S + now_s + 0.1))
    tables = "'readings', 'estimates', 'pressure', 'signals', 'scores', 'minutes'"
    db = runner.store.path
    ((size,),) = query(db, f"SELECT sum(pgsize) FROM dbstat WHERE name IN ({tables})")
    assert sum(daily_mb(config)) == pytest.approx(size / 1e6 * DAY_S / 900, rel=0.25)
    said = cfbmon("check", "--offline", "-c", tmp_path / "rig.toml").out
    assert "days of raw data fit in 500 MB, not the 30 of raw_days" in said
