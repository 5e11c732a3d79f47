import csv
import html
import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from agent.cli import main
from agent.loop.step import COLUMNS, Row
from agent.som.model_file import load_model
from agent.store.recorder import Batch, ChannelInfo, Recorder
from agent.store.schema import FILE_NAME
from detectors.som.scoring import Scorer

ODD = "=<b>$\\heat{$"  # a formula, markup and bad mathtext
CONFIG = """data_dir = "."
scales.line1 = { host = "127.0.0.1", profile = "laumas", decimals = 3, unit = "kg" }
"""
ROWS = 240
FAULT = slice(150, 170)


def plant(seed, fault=0.0):
    load = 1.5 + 0.5 * np.sin(np.arange(ROWS) / 3 + seed)
    values = np.outer(load, [10, 30, 100])
    values += np.random.default_rng(seed).normal(size=values.shape) * [0.1, 0.3, 1]
    values[FAULT, 2] += fault
    return values.round(4)


def write(path, values, names=("fuel [kg/h]", "air", ODD), order=None):
    """A row an hour from 1 March."""
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["time", *names])
        for k in order or range(len(values)):
            writer.writerow([datetime(2026, 3, 1) + timedelta(hours=k), *values[k]])
    return path


@pytest.fixture(scope="module")
def normal(tmp_path_factory):
    return write(tmp_path_factory.mktemp("som") / "normal.csv", plant(0))


@pytest.fixture(scope="module")
def model(normal):
    path = normal.with_name("rig.som")
    flags = ["--target", "AIR", "--horizon", "2", "--limit", "59"]
    assert main(["som", "train", str(normal), "--out", str(path), *flags]) == 0
    return path


@pytest.fixture
def score(cfbmon, tmp_path):
    def run(*arguments):
        outcome = cfbmon("som", "score", *arguments, "--out", tmp_path / "scores.csv")
        assert outcome.status == 0, outcome.err
        with (tmp_path / "scores.csv").open(newline="") as file:
            return list(csv.DictReader(file)), outcome.out

    return run


def test_the_csv_holds_what_the_live_scorer_gives(model, score, tmp_path):
    values = plant(1, fault=-40)
    rows, out = score(model, write(tmp_path / "run.csv", values))
    assert ",".join(rows[0]).startswith(
        "time_s,error,abnormal,node,cause,forecast,exceeds,certainty"
    )
    live = list(
        map(Scorer(load_model(model)).update, 3600.0 * np.arange(ROWS), values, strict=True)
    )
    for name in ("error", "abnormal", "node", "forecast", "exceeds", "certainty"):
        expected = [float(getattr(each, name)) for each in live]
        assert [float(row[name]) for row in rows] == pytest.approx(expected, rel=1e-5, abs=1e-3)
    assert {(row["state"], row["cause"]) for row in rows[FAULT]} == {("abnormal", f"'{ODD}")}
    assert [float(row["no_change"]) for row in rows] == values[:, 1].tolist()
    assert rows[25]["time"] == "2026-03-02 01:00:00"
    truth = values[2:, 1]
    own, plain = map(float, re.search(r"RMS error (\S+) beside (\S+)", out).groups())
    assert own == pytest.approx(np.std([each.forecast for each in live[:-2]] - truth), rel=0.03)
    assert plain == pytest.approx(np.std(values[:-2, 1] - truth), rel=0.01)


def test_a_row_uses_no_later_row(model, score, tmp_path):
    values = plant(1, fault=-40)
    values[98:101, 1] = np.nan
    whole, _ = score(model, write(tmp_path / "whole.csv", values))
    assert score(model, write(tmp_path / "start.csv", values[:100]))[0] == whole[:100]


def test_every_spelling_of_missing_is_flagged_and_keeps_its_row(model, score, tmp_path):
    cells = plant(1).astype(object)
    cells[10:15, 1] = "", "nan", "?", -32768, -9999
    cells[20] = "?"
    rows, out = score(model, write(tmp_path / "holes.csv", cells))
    assert len(rows) == ROWS
    assert {(row["missing"], row["state"]) for row in rows[10:15]} == {("air", "normal")}
    assert (rows[20]["state"], rows[20]["error"], rows[20]["node"]) == ("unscored", "", "-1")
    assert "missing: air in 6" in out


def test_a_sensor_lost_for_the_whole_file_is_only_flagged(model, score, tmp_path):
    cells = plant(1).astype(object)
    cells[:, 0] = ""
    rows, _ = score(model, write(tmp_path / "lost.csv", cells))
    assert {(row["missing"], row["node"] == "-1") for row in rows} == {("fuel", False)}


def test_training_says_what_it_left_out_and_mended(cfbmon, tmp_path):
    cells = [[*row, 7, "oak", k % 2] for k, row in enumerate(plant(0))]
    names = ("fuel", "air", "heat", "stuck", "wood", "anomaly")
    table = write(tmp_path / "odd.csv", cells, names, order=[*range(100, ROWS), *range(100)])
    out = cfbmon("som", "train", table, "--out", tmp_path / "m.som").out
    for words in ("'stuck' is constant", "'wood' holds no numbers", "sorted", "--labels"):
        assert words in out
    assert load_model(tmp_path / "m.som").columns == ("fuel", "air", "heat", "anomaly")


def test_the_flags_reach_the_model(cfbmon, normal, tmp_path):
    flags = "--columns air --target fuel --size 3x4 --smooth 2 --smooth air=3 --filter median"
    flags += " --log air --lags 4 --limit 11 --below --form vote --select chi2 --max-lag 2"
    assert cfbmon("som", "train", normal, "--out", tmp_path / "m", *flags.split()).status == 0
    model = load_model(tmp_path / "m")
    views = [each.label(model.columns) for each in model.monitor.inputs]
    assert views == ["air (median of 3)", "air (median of 3, lag 4)"]
    assert (model.shape, (model.scaling.knee > 0).tolist()) == ((3, 4), [True, False])
    assert (model.target, model.forecaster.form, model.forecaster.limit.below) == (
        "fuel",
        "vote",
        1,
    )
    assert max(each.input.lag for each in model.forecaster.lag_report) == 2


def test_dates_and_conditions_stay_in_the_model_and_seconds_do_not(cfbmon, score, normal, tmp_path):
    flags = ["--shutdown", "2026-03-02", "--shutdown", "0/7200", "--shutdown-when", "fuel < 5"]
    assert (
        "26 rows are in a shutdown"
        in cfbmon("som", "train", normal, "--out", tmp_path / "m", *flags).out
    )
    values = plant(1)
    values[200] = 0
    later = ["--shutdown", "2026-03-05 04:00/2026-03-05 06:00"]
    rows, _ = score(tmp_path / "m", write(tmp_path / "run.csv", values), *later)
    down = [k for k, row in enumerate(rows) if row["state"] == "shutdown"]
    assert down == [*range(24, 48), 100, 101, 200]


def test_another_unit_or_rate_gets_a_notice(model, score, tmp_path):
    table = write(tmp_path / "run.csv", plant(1), ("fuel [g/s]", "air", ODD), range(0, ROWS, 3))
    _, out = score(model, table)
    assert "'fuel' is in g/s here, but was in kg/h" in out
    assert "every 10800 s here" in out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--columns air,steam", "no column 'steam'"),
        ("--size big", "such as 10x15"),
        ("--size 1x9", "2 to 50 nodes"),
        ("--smooth air", "COLUMN=ROWS"),
        ("--lags 1,x", "numbers of rows"),
        ("--target air --horizon 0", "1 row or more"),
        ("--limit 5", "needs a target"),
        ("--shutdown soon", "FROM/TO"),
        ("--shutdown 9/3", "does not end after"),
        ("--shutdown-when air=5", "< or >"),
        ("--shutdown-when air>0", "too few rows"),
        ("--columns air --exclude air", "no column of numbers"),
        ("--last 2h", "either a FILE"),
    ],
)
def test_bad_flags_are_clear_errors(cfbmon, normal, tmp_path, flags, words):
    outcome = cfbmon("som", "train", normal, "--out", tmp_path / "m", *flags.split())
    assert (outcome.status, words in outcome.err) == (2, True), outcome.err
    assert not (tmp_path / "m").exists()


def test_bad_files_are_clear_errors_and_no_input_is_overwritten(cfbmon, model, normal, tmp_path):
    short = write(tmp_path / "short.csv", plant(0)[:9, :2], ("fuel", "air"))
    out = tmp_path / "out"
    for arguments, words in [
        (("train", short, "--out", out), "too few rows: 9"),
        (("score", model, short, "--out", out), "the model needs the column"),
        (("score", normal, model, "--out", out), "not a SOM model"),
        (("score", model, normal, "--out", normal), "would overwrite"),
        (("report", model, "--out", model), "would overwrite"),
        (("train", normal, "--out", out / "m"), "no folder"),
    ]:
        outcome = cfbmon("som", *arguments)
        assert (outcome.status, words in outcome.err) == (2, True), outcome.err


def test_the_report_has_every_picture_and_keeps_names_as_text(cfbmon, model, tmp_path):
    values = plant(1, fault=-40)
    labelled = np.column_stack([values, values[:, 2] != plant(1)[:, 2]])
    table = write(tmp_path / "run.csv", labelled, ("fuel", "air", ODD, "bad"))
    outcome = cfbmon("som", "report", model, table, "--labels", "bad", "--out", tmp_path / "r.html")
    assert outcome.status == 0, outcome.err
    page = (tmp_path / "r.html").read_text()
    captions = " ".join(re.findall(r'<img alt="(.*?)" src="data:image/png', page))
    for picture in ("U-matrix", "trajectory", "Component planes", "threshold", "forecast", "lag"):
        assert picture in captions
    assert "100.0 % of 20 labelled abnormal" in page
    assert "2026-03-07 06:00:00" in page
    assert (html.escape(ODD) in page, "<b>" in page) == (True, False)


def store_run(folder, values):
    def row(table, channel, **cells):
        return Row(table, channel, tuple(cells.get(name, 0) for name in COLUMNS[table]))

    (folder / "rig.toml").write_text(CONFIG)
    channels = [ChannelInfo("line1", "scale", "kg"), ChannelInfo("air", "signal", "")]
    rows = []
    for time_s, (fuel, air, _) in enumerate(values.tolist(), start=1):
        mass = {"mass_kg": -time_s / 100, "quality": "good"}
        rows.append(row("estimates", "line1", time_s=time_s, flow_kg_h=fuel, **mass))
        rows.append(row("signals", "air", time_s=time_s, value=air, quality="good"))
    recorder = Recorder(folder / FILE_NAME, 1.0, channels)
    recorder.write([Batch(len(values), 1.8e9, rows)])
    recorder.close()
    return folder / "rig.toml"


def test_a_range_of_the_store_trains_and_scores_without_the_hopper_s_mass(cfbmon, score, tmp_path):
    values = plant(0)
    values[20:40, 1] += 15
    config, path = store_run(tmp_path, values), tmp_path / "m.som"
    outcome = cfbmon("som", "train", "-c", config, "--last", "3m", "--out", path)
    assert "'line1.mass_kg' only follows the refills" in outcome.out, outcome.err
    assert load_model(path).columns == ("line1.flow_kg_h", "air.value")
    rows, _ = score(path, "-c", config)
    assert {row["state"] for row in rows[25:40]} == {"abnormal"}
    assert {row["state"] for row in rows[50:]} == {"normal"}
    assert rows[-1]["time"] == str(datetime.fromtimestamp(1.8e9))
