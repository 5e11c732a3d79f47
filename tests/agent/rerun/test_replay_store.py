"""A stored run is enough to run it again, and what cannot be run again is said."""

import random
import shutil
import socket
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from agent.control import messages
from agent.control.archive import Archive
from agent.som.model_file import save_model
from agent.store import backlog
from agent.store.backup import back_up
from agent.store.recorder import Recorder
from detectors.som.shutdowns import Period, Shutdowns
from detectors.som.training import TrainSettings, train
from tests.agent.export.history import age_out
from tests.agent.rerun.troubles import START_S, Troubles, write_config
from tests.support import eventually

EVENTS = 'run, time_s, detected_s, channel, detector, kind, detail, "by"'
FLOWS = "SELECT run, time_s, flow_kg_h, total_kg FROM estimates"
MAP = '[soms.state]\nmodel = "state.som"'


def query(path, sql):
    with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as connection:
        return connection.execute(sql).fetchall()


def contents(path):
    """All that the loop took and gave."""
    tables = ("readings", "estimates", "signals", "pressure", "scores", "som", "arrivals")
    sqls = [f"SELECT * FROM {table}" for table in (*tables, "channels")]
    sqls.append(f"SELECT {EVENTS} FROM events ORDER BY {EVENTS}")
    sqls.append("SELECT run, time_s, channel, samples, recorded FROM waveforms ORDER BY 1, 2")
    sqls.append("SELECT run, time_s, channel, quantity, mean, low, high, count FROM minutes")
    sqls.append("SELECT run, start_unix_s, duration_s FROM runs")
    return {sql: query(path, sql) for sql in sqls}


def raised(path, kind):
    sql = f"SELECT run, detected_s FROM events WHERE detector = '{kind}' AND kind = 'alarm_raised'"
    return query(path, sql)


def differs(out):
    counts = (line for line in out.splitlines() if " differ" in line)
    return [int(line.split()[0].replace(",", "")) for line in counts]


@pytest.fixture
def replay(cfbmon, tmp_path):
    def run(db, *more):
        out = tmp_path / f"again{len(list(tmp_path.glob('again*')))}"
        result = cfbmon("replay", "--db", db, "--out", out, *more)
        assert result.status == 0, result.err
        assert [path.name for path in out.iterdir()] == ["cfbmon.db"]
        return out / "cfbmon.db", result.out

    return run


@pytest.fixture(scope="module")
def calm(tmp_path_factory):
    """The backup of two runs with no trouble."""
    troubles = Troubles(tmp_path_factory.mktemp("calm"), rate=0)
    with troubles.running():
        troubles.order(messages.StartPeriod("point"))
        troubles.steps(100)
    troubles.run(40)
    (folder := troubles.path.parent / "backups").mkdir()
    back_up(troubles.db, folder / "backup.db")
    return folder / "backup.db"


def other_file(folder, old="", new="", **settings):
    path = write_config(folder / "other.toml", **settings).path
    path.write_text(path.read_text().replace(old, new))
    return path


@pytest.mark.parametrize("seed", range(4))
def test_any_mix_of_troubles_replays_to_the_same_rows_and_journal(tmp_path, replay, seed):
    rng = random.Random(seed)
    step_s = (1.0, 0.4, 2.0)[seed % 3]
    troubles = Troubles(tmp_path, seed, rng.uniform(0.01, 0.04), step_s=step_s)
    for _ in range(3):
        troubles.run(rng.uniform(50, 90), killed=rng.random() < 0.5)
    again, out = replay(troubles.db)
    assert contents(again) == contents(troubles.db)
    assert (differs(out), "anew" in out) == ([0, 0, 0], False)
    for rows in ("arrivals", "estimates WHERE quality = 'good'"):
        assert query(again, f"SELECT count(*) > 10 FROM {rows}") == [(1,)]


def test_a_usual_step_is_not_stored(calm):
    assert query(calm, "SELECT count(*) FROM arrivals") == [(0,)]
    assert query(calm, "SELECT count(*) < 20 FROM steps") == [(1,)]


def test_it_leaves_the_original_alone_opens_no_port_and_every_viewer_opens_the_result(
    calm, replay, cfbmon, monkeypatch
):
    before = calm.read_bytes()
    monkeypatch.delattr(socket, "socket")
    again, out = replay(calm)
    assert (calm.read_bytes(), list(calm.parent.iterdir())) == (before, [calm])
    assert "of bed_dp are copied" in out
    for command in (["export"], ["export", "--average", "30s"], ["period", "list"]):
        assert cfbmon(*command, "--db", again) == cfbmon(*command, "--db", calm)
    assert Archive(again).status().snapshot.scales == Archive(calm).status().snapshot.scales
    assert contents(replay(again)[0]) == contents(calm)


def test_a_row_that_differs_is_counted_and_named(calm, replay, tmp_path):
    db = Path(shutil.copy(calm, tmp_path))
    with closing(sqlite3.connect(db)) as connection, connection:
        connection.execute("UPDATE estimates SET flow_kg_h = 99 WHERE time_s IN (20.75, 60.75)")
        connection.execute("DELETE FROM estimates WHERE run = 2 AND time_s = 0.75")
        connection.execute("DELETE FROM events WHERE detector = 'hopper_low'")
    _, out = replay(db)
    assert differs(out) == [4, 1, 0]
    assert "the first is in run 1 at 20.75 s: line1: flow_kg_h is " in out
    assert "line1: hopper_low raised is new" in out


def test_the_same_file_for_c_changes_nothing(calm, replay, tmp_path):
    again, out = replay(calm, "-c", other_file(tmp_path))
    assert contents(again) == contents(calm)
    assert "-c" not in out


def test_another_limit_changes_alarms_alone_and_a_restart_does_not_bring_the_old_back(
    calm, replay, tmp_path
):
    again, out = replay(calm, "-c", other_file(tmp_path, "sd_high = 1", "sd_low = 900", low_kg=1))
    assert [len(raised(calm, kind)) for kind in ("hopper_low", "sd_high")] == [1, 1]
    assert [len(raised(again, kind)) for kind in ("hopper_low", "sd_high", "sd_low")] == [0, 0, 1]
    assert query(again, "SELECT * FROM events WHERE detector = 'hopper_low'") == []
    assert differs(out)[:2] == [0, 3]
    assert "low_kg = 1.0" in query(again, "SELECT config FROM runs")[0][0]


def test_another_method_and_a_new_formula_work_from_the_stored_numbers(calm, replay, tmp_path):
    more = '[signals.double]\nformula = "2 * bed_dp.mean"'
    again, out = replay(
        calm, "-c", other_file(tmp_path, "speed = ", 'method = "adwin"\n#', more=more)
    )
    assert query(again, FLOWS) != query(calm, FLOWS)
    assert differs(out)[0] > 100
    values = "SELECT {} * value FROM signals WHERE channel = '{}'"
    assert query(again, values.format(1, "double")) == query(calm, values.format(2, "level"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("decimals = 3", "decimals = 2\npoll_s = 5", "scales.line1.poll_s, scales.line1.decimals"),
        ("reference_s = 30", "fluctuation_tolerance = 0.03", "bed_dp.fluctuation_tolerance"),
        ("step_s = 1.0", "step_s = 2.0", "stored: step_s"),
        ('"m3/h"\nfactor = 1\nhigh = 60.1', '"l/s"\nhigh = 1', "not applied to air"),
        ("screw", "auger", "not applied to line1, auger"),
    ],
)
def test_what_cannot_apply_to_stored_numbers_is_said_and_left_out(
    calm, replay, tmp_path, old, new, words
):
    _, out = replay(calm, "-c", other_file(tmp_path, old, new))
    assert words in out
    assert differs(out) == [0, 0, 0]


def test_a_map_is_scored_again_by_the_wall_clock_or_copied_if_its_model_is_gone(tmp_path, replay):
    def save(seed):
        values = np.random.default_rng(seed).normal([7, 1500], [1, 30], (300, 2))
        calendar = Shutdowns(periods=(Period(START_S + 9030, START_S + 9040),))
        settings = TrainSettings(shutdowns=calendar)
        names, times_s = ["line1.flow_kg_h", "bed_dp.mean"], np.arange(300.0)
        model = train(names, times_s, values, settings, start_unix_s=START_S).model
        save_model(model, tmp_path / "state.som")

    save(0)
    troubles = Troubles(tmp_path, rate=0, more=MAP)
    with troubles.running():
        troubles.steps(20)
        troubles.clock_s += 9000
        troubles.steps(40)
    assert len(query(troubles.db, "SELECT * FROM som")) > 30
    for change in (lambda: None, lambda: save(1), (tmp_path / "state.som").unlink):
        again, out = (change(), replay(troubles.db))[1]
        assert contents(again) == contents(troubles.db)
        assert ("the results of state are copied" in out) == (again.parent.name != "again0")
    save(1)
    assert differs(replay(troubles.db, "-c", troubles.path)[1])[0] > 30


def test_a_run_whose_start_has_aged_out_warms_up_anew_and_the_next_is_exact(calm, replay, tmp_path):
    db = Path(shutil.copy(calm, tmp_path))
    age_out(db, keep_s=90)
    again, out = replay(db)
    assert "run 1: the replay warms up anew 5" in out
    assert "its start has aged out" in out
    assert query(again, f"{FLOWS} WHERE run = 2") == query(calm, f"{FLOWS} WHERE run = 2")
    total = "SELECT max(total_kg) FROM estimates WHERE run = 1"
    assert query(again, total)[0] == pytest.approx(query(calm, total)[0], rel=0.05)
    assert raised(again, "device_lost") == []
    age_out(db, keep_s=20)
    again, out = replay(db)
    assert "run 1: no raw rows are left" in out
    assert query(again, "SELECT detail FROM events WHERE kind = 'period_start'") == [("point",)]


def test_it_warms_up_anew_after_rows_that_a_hung_disk_lost(tmp_path, replay, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_ROWS", 300)
    troubles, working, write = Troubles(tmp_path, rate=0), threading.Event(), Recorder.write
    with monkeypatch.context() as patch, troubles.running() as runner:
        troubles.steps(20)
        eventually(lambda: query(troubles.db, "SELECT duration_s > 16 FROM runs") == [(1,)])
        patch.setattr(Recorder, "write", lambda *given: working.wait() and write(*given))
        troubles.steps(70)
        working.set()
    assert runner.store.state().lost_rows
    again, out = replay(troubles.db)
    assert "rows were lost while the disk failed" in out
    early = f"{FLOWS} WHERE time_s < 17"
    assert query(again, early) == query(troubles.db, early)
    assert query(again, "SELECT * FROM readings") == query(troubles.db, "SELECT * FROM readings")
    assert raised(again, "device_lost") == []


def test_a_run_that_went_on_in_another_file_warms_up_anew(tmp_path, replay):
    troubles = Troubles(tmp_path, rate=0)
    with troubles.running():
        troubles.order(messages.Note("kept"))
        troubles.steps(20)
        eventually(lambda: query(troubles.db, "SELECT duration_s > 16 FROM runs") == [(1,)])
        troubles.db.unlink()
        troubles.steps(40)
    again, out = replay(troubles.db)
    assert "it began in another file" in out
    assert query(again, "SELECT detail FROM events WHERE kind = 'note'") == [("kept",)]
    assert query(again, "SELECT * FROM readings") == query(troubles.db, "SELECT * FROM readings")


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_format_warms_up_anew_and_comes_close(replay, version, tmp_path):
    db = Path(shutil.copy(Path(__file__).parents[1] / f"store/format-{version}.db", tmp_path))
    again, out = replay(db)
    assert "warms up anew" in out
    assert ("no configuration was stored" in out) == (version == 1)
    assert query(again, FLOWS)[-1] == pytest.approx(query(db, FLOWS)[-1], rel=0.15)
    assert query(again, "SELECT time_s, sd FROM pressure") == query(
        db, "SELECT time_s, sd FROM pressure"
    )


def test_bad_input_is_refused_and_nothing_is_overwritten(calm, cfbmon, tmp_path):
    def refusal(*arguments, out=tmp_path / "out"):
        result = cfbmon("replay", "--out", out, *arguments)
        assert result.status == 2
        return result.err

    (kept := tmp_path / "cfbmon.db").write_text("mine")
    assert "is there already" in refusal("--db", calm, out=tmp_path)
    assert "not a database" in refusal("--db", other_file(tmp_path))
    assert "is no file" in refusal("--db", tmp_path / "none.db")
    assert "no flag but" in refusal("--db", calm, "--method", "kalman")
    assert "no flag but" in refusal("--db", calm, "--rate", "5")
    assert "name a recording" in refusal()
    assert "low_kg" in refusal("--db", calm, "-c", other_file(tmp_path, "= 12", '= "x"'))
    with closing(sqlite3.connect(db := shutil.copy(calm, tmp_path))) as connection, connection:
        connection.execute("UPDATE steps SET inputs = '{' WHERE run = 2 AND time_s = 1")
    assert "step at 1 s of run 2 is damaged" in refusal("--db", db)
    assert (kept.read_text(), list(tmp_path.glob("out/*"))) == ("mine", [])
