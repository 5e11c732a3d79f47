import html
import re
import subprocess
import sys
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from matplotlib.figure import Figure

from agent.control import messages
from agent.loop.som import SomChannel
from agent.reports.run.alarms import episodes
from agent.reports.run.timeaxis import TimeAxis
from agent.store.reader import Span
from agent.values import Event
from detectors.som.training import train
from tests.agent.export.history import OTHERS, SCALE, START_UNIX_S, History, age_out

NOTE = "<script>alert(1)</script> & $5"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    history = History(tmp_path_factory.mktemp("stored"), SCALE + OTHERS).run(100).rest(200)
    normal = np.random.default_rng(0).normal((7.2, 7.0), 0.5, (300, 2))
    model = train(["line1.flow_kg_h", "oxygen.value"], np.arange(300.0), normal).model
    history.soms = {"rig": SomChannel("rig", model)}
    script = [
        (50, messages.Note(NOTE), "maija"),
        (150, lambda: history.hopper.refill(3, 12)),
        (330, messages.Acknowledge("device_lost", "line1"), "jan"),
        (420, messages.ResetTotal("line1"), "jan"),
    ]
    return history.run(600, script, silent=range(300, 360), faulty=range(500, 503))


def rows_of(path):
    rows = re.findall(r"<tr>(.*?)</tr>", path.read_text().replace("\xa0", " "))
    return [[html.unescape(c) for c in re.findall(r"<t[dh][^>]*>(.*?)</t", row)] for row in rows]


def row_of(path, name):
    return next(row for row in rows_of(path) if row[0] == name)


def recording(folder, times, weights_kg):
    lines = (f"{time},{kg:.4f}\n" for time, kg in zip(times, weights_kg, strict=True))
    (path := folder / "log.csv").write_text("time,weight_kg\n" + "".join(lines))
    return path


def test_the_page_of_the_latest_run(stored, cfbmon, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, _ = cfbmon("report", "-c", stored.path)
    (path,) = tmp_path.glob("report-*.html")
    text, rows = path.read_text(), rows_of(path)
    assert (status, "this is the latest run" in out) == (0, True)
    assert re.findall("<h2>(.*?)</h2>", text) == [
        *("Feed line: line1", "Pressure: bed_dp", "Signal: oxygen", "Self-organizing map: rig"),
        *("Alarms", "Notes and actions", "Data quality"),
    ]
    assert text.count('src="data:image/png') == text.count("src=") == 4
    assert "<script" not in text
    assert ["maija", NOTE] in [row[2:] for row in rows]
    assert next(row for row in rows if "Device lost: no data" in row)[-1].startswith("jan, ")
    assert ["line1", "overload", "3"] in rows
    summary, quality = (row for row in rows if row[0] == "line1" and len(row) > 3)
    assert (summary[3], float(summary[4])) == ("1", pytest.approx(3, rel=0.05))
    assert (quality[1], float(quality[-1][:-2])) == ("537", pytest.approx(10.5, abs=0.6))


def test_gaps_are_shaded_and_not_drawn_across(stored, cfbmon, tmp_path, figures):
    assert (
        cfbmon("report", "-c", stored.path, "--last", "1d", "-o", tmp_path / "r.html").status == 0
    )
    text = (tmp_path / "r.html").read_text()
    assert "The agent was not running for 3 min" in text
    assert "line1 has no data for 4 min" in text
    for axes in figures[0].axes[:2]:
        for line in (line for line in axes.lines if line.get_linestyle() == "-"):
            times_s, values = line.get_data()
            assert np.diff(times_s)[np.isfinite(np.diff(values))].max() < 3.5
    labels = {text.get_text() for text in figures[0].legends[0].texts}
    assert {"held", "invalid or warming up", "no data", "refill", "±2 sd"} <= labels


def test_the_spectrogram_shows_the_screws(stored, cfbmon, tmp_path, figures):
    cfbmon("report", "-c", stored.path, "-o", tmp_path / "r.html")
    (image,) = figures[0].axes[2].images
    amplitudes_g = np.ma.median(image.get_array(), axis=1)
    edges_hz = np.linspace(*image.get_extent()[2:], len(amplitudes_g) + 1) / 60  # shown in rpm
    hz = (edges_hz[:-1] + edges_hz[1:]) / 2
    assert hz[amplitudes_g.argmax()] == pytest.approx(0.071, abs=0.007)
    assert hz[(amplitudes_g * (hz > 0.16)).argmax()] == pytest.approx(0.19, abs=0.007)
    assert amplitudes_g.max() == pytest.approx(14, rel=0.4)


@pytest.mark.parametrize(
    "when",
    [
        ("--last", "0.5s"),
        ("--to", "2026-03-01 12:00:02Z"),
        ("--from", "2026-03-01 12:10:10Z", "--to", "2026-03-01 12:10:40Z"),
        ("--from", "2026-03-01 12:01:39Z", "--to", "2026-03-01 12:05:01Z"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_next_to_no_data_gives_a_clean_page(stored, cfbmon, tmp_path, figures, when):
    status, _, err = cfbmon("report", "-c", stored.path, "-o", tmp_path / "r.html", *when)
    assert (status, err) == (0, "")
    assert not re.search(r"\b(nan|inf|None)\b", (tmp_path / "r.html").read_text())


@pytest.mark.parametrize("why", ["the range is long", "raw rows of this time have aged out"])
def test_minute_averages_keep_a_peak_and_the_sums(cfbmon, tmp_path, figures, monkeypatch, why):
    history, path = History(tmp_path), tmp_path / "r.html"
    history.run(1900, [(200, lambda: history.hopper.lean(40, 1))])
    cfbmon("report", "-c", history.path, "-o", path)
    before = [float(cell) for cell in row_of(path, "line1")[1:]]
    if "long" in why:
        monkeypatch.setattr("agent.reports.run.build.RAW_S", 600)
        monkeypatch.setattr("agent.reports.run.trace._CROWDED_ROWS", 10)
    else:
        age_out(history.database, keep_s=900)
    assert cfbmon("report", "-c", history.path, "-o", path).status == 0
    assert why in path.read_text()
    assert [float(cell) for cell in row_of(path, "line1")[1:]] == pytest.approx(before, rel=0.005)
    assert figures[-1].axes[0].dataLim.y1 == pytest.approx(figures[0].axes[0].dataLim.y1)
    assert figures[-1].axes[0].dataLim.y1 > 40


def test_an_alarm_from_before_the_range_and_its_later_answer():
    def alarm(time_s, what, kind="blockage", by=""):
        return Event(time_s, time_s, "line1", kind, f"alarm_{what}", by=by)

    journal = [
        *(alarm(1, "raised", "flow_low"), alarm(2, "cleared", "flow_low"), alarm(3, "raised")),
        *(alarm(15, "cleared"), alarm(16, "raised"), alarm(30, "acknowledged", by="jan")),
        *(alarm(31, "cleared"), alarm(40, "raised"), alarm(41, "acknowledged", by="maija")),
    ]
    found = episodes(journal, span := Span(10, 20))
    told = [(e.raised.time_s, e.acknowledged.by, e.seconds_in(span)) for e in found]
    assert told == [(3, "jan", 5), (16, "jan", 4)]


def test_the_axis_follows_summer_time():
    start_s = datetime(2026, 3, 28, 22, tzinfo=UTC).timestamp()
    axis, axes = (
        TimeAxis(Span(start_s, start_s + 5 * 3600), zone=ZoneInfo("Europe/Helsinki")),
        Figure().subplots(),
    )
    axis.label(axes)
    labels = [label.get_text()[:5] for label in axes.get_xticklabels()]
    assert labels == ["00:00", "01:00", "02:00", "04:00", "05:00", "06:00"]
    assert np.diff(axes.get_xticks()).tolist() == [3600] * 5
    assert axis.period().endswith("(EET, then EEST)")


def test_a_replay_keeps_one_peak_among_repeated_times(cfbmon, tmp_path, figures):
    times_s = np.arange(8000.0)
    weights_kg = 20 - 0.002 * times_s + np.random.default_rng(0).normal(0, 0.004, 8000)
    times_s[4001], weights_kg[4000] = 4000, 33
    log, out = recording(tmp_path, times_s, weights_kg), tmp_path / "out"
    assert cfbmon("replay", "--report", log, "--scale", "weight_kg", "--out", out).status == 0
    assert {p.name for p in out.iterdir()} == {
        "estimates.csv",
        "events.csv",
        "alarms.csv",
        "report.html",
    }
    readings_kg = figures[0].axes[0].lines[0].get_ydata()
    assert (np.nanmax(readings_kg), len(readings_kg) < 8000) == (33, True)
    assert "elapsed time, h" in [axes.get_xlabel() for axes in figures[0].axes]
    assert float(row_of(out / "report.html", "weight_kg")[1]) == pytest.approx(16, rel=0.01)


def test_a_replay_with_dates_to_a_named_page(cfbmon, tmp_path, figures):
    stamps = [f"{datetime.fromtimestamp(START_UNIX_S + 3600 * k, UTC):%F %T}" for k in range(100)]
    log, page = recording(tmp_path, stamps, 900 - 5 * np.arange(100)), tmp_path / "p.html"
    assert cfbmon("replay", log, "--scale", 2, "--out", tmp_path, "--report", page).status == 0
    assert "2026-03-01 12:00:00 to 2026-03-05 15:00:00 (the recording" in page.read_text()
    assert ["2026-03-04", pytest.approx(120, rel=0.02)] in [
        [row[0], float(row[1])] for row in rows_of(page) if row[0].startswith("2026-")
    ]


def test_a_replay_fails_before_the_work(cfbmon, tmp_path, monkeypatch):
    log, out = recording(tmp_path, range(50), np.ones(50)), tmp_path / "out"
    replay = ("replay", log, "--scale", 2, "--out", out)
    for page, words in ((log, "would overwrite"), (tmp_path / "no" / "p.html", "no folder")):
        status, _, err = cfbmon(*replay, f"--report={page}")
        assert (status, words in err, list(out.iterdir())) == (2, True, [])
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    status, _, err = cfbmon(*replay, "--report")
    assert (status, "need matplotlib" in err, list(out.iterdir())) == (1, True, [])


def test_a_plain_replay_imports_no_plots_and_no_database(tmp_path):
    log = recording(tmp_path, range(50), np.ones(50))
    code = f"""import sys, agent.cli
assert agent.cli.main(["replay", {str(log)!r}, "--scale", "2", "--out", {str(tmp_path)!r}]) == 0
assert not {{"matplotlib", "sqlite_utils"}} & set(sys.modules)"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_replay_and_its_page_agree(cfbmon, tmp_path, figures):
    times_s, rng = np.arange(900.0), np.random.default_rng(0)
    weights_kg = 20 - 0.002 * times_s.clip(max=600) + rng.normal(0, 0.003 + times_s / 2e5)
    log = recording(tmp_path, times_s, weights_kg)
    out = cfbmon("replay", log, "--scale", 2, "--out", tmp_path, "--report").out
    burned, flow, noise = re.search(r"burned (\S+) kg, mean flow (\S+) .*noise (\S+)", out).groups()
    _, page_burned, page_flow, *_ = row_of(tmp_path / "report.html", "weight_kg")
    assert (float(page_burned), page_flow) == (pytest.approx(float(burned), abs=0.006), flow)
    assert f"noise of the readings is {noise} kg" in (tmp_path / "report.html").read_text()
