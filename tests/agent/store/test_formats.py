"""Each file is a simulated run of 150 s. It stays as it is, for every later version to open."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from sqlite_utils import Database

from agent.config.assemble import assemble
from agent.live.runner import Runner
from agent.loop.step import Inputs
from agent.store.file import read_state
from agent.store.reader import Span, StoreReader
from agent.store.recorder import Recorder
from agent.store.schema import FILE_NAME, FORMAT_VERSION
from tests.support import SCALE, configure, eventually


def copy_of(version, path):
    path.parent.mkdir(exist_ok=True)
    return Path(shutil.copy(Path(__file__).with_name(f"format-{version}.db"), path))


def contents(path):
    """By table, its columns and its rows."""
    with closing(sqlite3.connect(path)) as db:
        names = db.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        cursors = {n: db.execute(f"SELECT * FROM {n}") for (n,) in names if "sqlite" not in n}
        return {n: ([d[0] for d in c.description], c.fetchall()) for n, c in cursors.items()}


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, tmp_path):
    return copy_of(request.param, tmp_path / "data" / FILE_NAME)


def test_a_migrated_file_keeps_every_cell_and_has_the_columns_of_a_new_one(stored, tmp_path):
    before = contents(stored)
    for path in (stored, tmp_path / "new.db"):
        Recorder(path, 1.0, []).close()
    after, new = contents(stored), contents(tmp_path / "new.db")
    assert {n: after[n][0] for n in after} == {n: new[n][0] for n in new}
    for name, (columns, rows) in before.items():
        assert {row[: len(columns)] for row in after[name][1]} >= set(rows)
    with StoreReader(stored) as reader:
        assert [channel.name for channel in reader.channels(Span())][:2] == ["line1", "bed_dp"]
        assert len(list(reader.rows("estimates", "line1", ["flow_kg_h"], Span()))) == 150
        assert {event.by for event in reader.events(Span())} == {"", "operator"}


def test_the_agent_goes_on_from_the_stored_total_and_alarms(stored, tmp_path):
    config = configure(tmp_path, f"{SCALE}low_kg = 7.9")
    with Runner(config, assemble(config)) as runner:
        eventually(lambda: runner.store.saved)
        runner.step(1.0, Inputs())
        snapshot = runner.monitor.snapshot(1.0)
    assert snapshot.scales[0].total_kg == pytest.approx(0.28, abs=0.02)
    assert [alarm.kind for alarm in snapshot.alarms] == ["hopper_low"]
    with StoreReader(stored) as reader:
        assert not [event for event in reader.events(Span()) if "unusable" in event.detail]


def test_all_that_format_2_had_learned_is_taken_over_with_its_own_configuration(tmp_path):
    with StoreReader(copy_of(2, tmp_path / FILE_NAME)) as reader:
        config = configure(tmp_path, reader.info(reader.runs[-1]).config)
    monitor, state = assemble(config), read_state(tmp_path / FILE_NAME)
    # This file is from just before the release, which also saved a signal's unit.
    state["scale/line1"]["method"] += " %"
    state["signal/air"]["coding"] += " m3/h"
    monitor.restore(state, 0.0, 5.0)
    step = monitor.step(1.0, Inputs())
    assert step.events == []
    assert step.snapshot.scales[0].feed_factor > 0
    assert step.snapshot.pressures[0].reference_age_s is not None


def test_a_migration_that_is_cut_short_changes_nothing_and_is_made_again(tmp_path, monkeypatch):
    path, execute = copy_of(1, tmp_path / FILE_NAME), Database.execute
    before = contents(path)

    def fill_up(db, sql, *more):
        if sql.startswith("ALTER TABLE runs"):
            raise sqlite3.OperationalError("database or disk is full")
        return execute(db, sql, *more)

    with monkeypatch.context() as patch:
        patch.setattr(Database, "execute", fill_up)
        with pytest.raises(sqlite3.OperationalError, match="full"):
            Recorder(path, 1.0, [])
    assert contents(path) == before
    Recorder(path, 1.0, []).close()
    assert "feed_factor" in contents(path)["estimates"][0]
