"""Periods side by side, and what each says of its drift, its constants and its notes."""

import csv
import io
import re
import shutil
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from agent.loop.step import Row
from agent.reports.periods import comparison, summarize
from agent.reports.periods.formulas import inherited_sds
from agent.reports.periods.moments import Moments
from agent.store import upkeep
from agent.store.periods import stored_periods
from agent.store.reader import Span, StoreReader
from agent.store.recorder import Batch, ChannelInfo, Recorder, RunInfo
from agent.values import Event
from tests.agent.export.history import START_UNIX_S, age_out
from tests.agent.reports.test_run_page import rows_of
from tests.support import SCALE, configure

TEMP = '[signals.temp]\nlabel = "TI-101"\n'


def moments_of(times_s, values):
    moments = Moments(Span(0, len(times_s)))
    frame = SimpleNamespace(times_s=times_s, mean={"x": values}, count={"x": np.ones(len(values))})
    moments.add(frame, "x")
    return moments


@pytest.mark.parametrize("memory", [1, 20])
def test_a_mean_is_as_sure_as_it_says_and_steady_noise_seldom_drifts(memory):
    noises = np.random.default_rng(0).normal(size=(300, 900 + memory - 1))
    smooth = (np.convolve(noise, np.ones(memory), "valid") for noise in noises)
    found = [moments_of(np.arange(900.0), values) for values in smooth]
    assert 0.9 < np.mean([abs(each.mean) < 2 * each.sd for each in found]) < 0.99
    assert np.mean([bool(each.drift) for each in found]) < 0.02


def test_a_ramp_and_a_curve_that_levels_off_drift_and_a_constant_does_not():
    times_s = np.arange(900.0)
    shapes = (850 - times_s / 90, 850 - 10 * np.exp(-times_s / 100), np.full(900, 0.1))
    ramp, curve, constant = (moments_of(times_s, values) for values in shapes)
    assert (ramp.drift, curve.drift > 0, constant.drift) == (pytest.approx(-10), True, 0)
    assert np.isnan(moments_of(np.arange(3.0), np.arange(3.0)).sd)


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """A and B last 600 s. Between them the flow, a unit and a constant change; in B it warms."""
    path, rng = tmp_path_factory.mktemp("day") / "day.db", np.random.default_rng(0)

    def channels(unit):
        lines = [ChannelInfo(n, "scale", "kg", fuel=n != "lime") for n in ("coal", "bark", "lime")]
        low, top = (ChannelInfo(name, "pressure", unit, bed="riser") for name in ("low", "top"))
        return [*lines, low, ChannelInfo("temp", "signal", "°C"), top]

    def batch(start_s, flow_kg_h, mean, warming, events):
        rows = []
        for t in range(start_s, start_s + 700):
            total_kg = (min(t, 700) * 7.2 + max(t - 700, 0) * flow_kg_h) / 3600
            line = (t, 9 - total_kg + rng.normal(0, 0.002), 9 - total_kg, flow_kg_h, 0.1, total_kg)
            rows += [
                Row("estimates", n, (*line, "burning", "good", 0)) for n in ("coal", "bark", "lime")
            ]
            tap = (t, mean * rng.normal(1, 0.01), mean / 40, 4, *[0] * 5, "good", "normal", 1, 1)
            rows += [Row("pressure", name, tap) for name in ("low", "top")]
            temp = rng.normal(850 + warming * (t - 1050), 1)
            rows.append(Row("signals", "temp", (t, temp, 0, "held" if 100 <= t < 250 else "good")))
        rows += [
            Row("waveforms", n, (start_s + 60, start_s + 61, np.full(5, mean, "<f4").tobytes()))
            for n in ("low", "top")
        ]
        return Batch(start_s + 700, START_UNIX_S + start_s + 700, rows, events)

    def period(name, start_s):
        times_s = {"start": start_s, "stop": start_s + 600}
        return [Event(t, t, "", "", f"period_{kind}", name) for kind, t in times_s.items()]

    late_note = Event(100, 1390, "", "", "note", "<b>ash</b> sample", "jan")
    with closing(Recorder(path, 1.0, [])) as recorder:
        recorder.describe(channels("Pa"), RunInfo("", "", f"{TEMP}[constants]\nlhv = 17.8"))
        recorder.write([batch(0, 7.2, 1500, 0, period("A", 50))])
        recorder.describe(channels("kPa"), RunInfo("", "", f"{TEMP}[constants]\nlhv = 18.1"), 700)
        recorder.write([batch(700, 9.0, 1.6, 0.02, [*period("B", 750), late_note])])
    return path


def table(result):
    assert result.status == 0, result.err
    return list(csv.DictReader(io.StringIO(result.out)))


def test_each_difference_has_its_uncertainty_in_one_unit(day, cfbmon):
    rows = table(cfbmon("period", "compare", "A", "B", "--csv", "--db", day))
    found = {row["quantity"]: row for row in rows if row["period"] == "B"}
    truth = {"coal.flow_kg_h": 1.8, "fuel.flow_kg_h": 3.6, "low.mean": 0.1}
    for name, change in truth.items():
        error, sd = float(found[name]["difference"]) - change, float(found[name]["difference_sd"])
        assert abs(error) < 3 * sd < 0.1 * change
    assert [name for name, row in found.items() if float(row["drift"])] == ["temp.value"]

    words = cfbmon("period", "compare", "A", "B", "--db", day).out
    assert re.search(r"coal flow, kg/h +7\.20\d ± \S+ +9\.00\d ± \S+ +\+1\.80\d ± \S+ \*", words)
    assert re.search(r"temp, °C [^*]*█ rising\n.*lhv +17\.8 +18\.1\n", words, re.DOTALL)
    assert "low was stored in Pa and then in kPa" in words
    for names, cause in ((["A", "A"], "two different"), (["A", "b"], "no period called 'b'")):
        status, _, err = cfbmon("period", "compare", *names, "--db", day)
        assert (status, cause in err) == (2, True)


def test_the_comparison_fits_a_narrow_terminal_and_loses_no_word(day):
    with StoreReader(day) as reader:
        summaries = summarize(reader, stored_periods(reader))
    wide = list(comparison.text_lines(summaries))
    width = max(map(len, wide[: wide.index("")])) - 5
    narrow = list(comparison.text_lines(summaries, width))
    assert max(map(len, narrow[: narrow.index("")])) == width
    assert " ".join(narrow).split() == " ".join(wide).split()


def test_the_time_in_which_a_signal_was_held_is_not_good(day, cfbmon):
    shares = [
        row["temp.good_share"] for row in table(cfbmon("period", "list", "--db", day, "--csv"))
    ]
    assert list(map(float, shares)) == pytest.approx([0.75, 1], abs=0.005)


def test_a_bed_s_name_exports_all_its_taps(day, cfbmon):
    for flags, suffix in (([], ""), ([], ".sd"), (["--waveforms"], "")):
        bed, taps = (
            table(cfbmon("export", "--db", day, "--period", "A", "--channel", names, *flags))
            for names in (f"riser{suffix}", f"low{suffix},top{suffix}")
        )
        assert bed == taps != []
    refusal = cfbmon("export", "--db", day, "--waveforms", "--channel", "temp").err
    assert "'temp' is no pressure channel then; choose from low, top" in refusal


def test_a_command_for_one_stretch_of_time_refuses_a_second_period(cfbmon, tmp_path):
    configure(tmp_path, SCALE)
    flags = "-c", tmp_path / "rig.toml", "--period", "A", "--period", "B"
    for command in (["relearn", "low"], ["som", "train", "--out", tmp_path / "a.som"]):
        status, _, err = cfbmon(*command, *flags)
        assert (status, "only one --period" in err) == (2, True)


def test_a_formula_is_no_surer_than_the_flows_in_it():
    formulas = {"power": "(a.flow_kg_h + b.flow_kg_h) * lhv", "half": "power / 2", "t": "o2 * 2"}
    formulas["odd"] = "a.flow_kg_h / a.mass_kg"
    text = "".join(f'[signals.{name}]\nformula = "{own}"\n' for name, own in formulas.items())
    channels = [ChannelInfo(name, "scale", "kg") for name in "ab"]
    channels += [ChannelInfo(name, "signal", "") for name in (*formulas, "o2")]
    means = {"a.flow_kg_h": 7.0, "b.flow_kg_h": 5.0, "o2.value": 6.0}
    sds = {"a.flow_kg_h": 0.3, "b.flow_kg_h": 0.4}
    found = inherited_sds(f"[constants]\nlhv = 10\n{text}", channels, means, sds)
    assert found == pytest.approx({"power": 5, "half": 2.5, "t": 0, "odd": np.nan}, nan_ok=True)


def test_the_list_has_constants_drift_notes_and_what_is_fed(day, cfbmon):
    out = cfbmon("period", "list", "--db", day, "--period", "B", "--period", "A").out
    second, first, _ = (" ".join(part.split()) for part in out.split("\n\n"))
    assert re.search(
        r"lime fed 1\.2.* 1[45]\d\d Pa .*all fuel flow 14\.4.*lhv = 17\.8 .*ash</b> sample", first
    )
    assert re.search(r"1\.[56]\d+ kPa .*lhv = 18\.1 .*drifting temp \+12 °C", second)
    assert ("drifting" in first, "ash" in second) == (False, False)
    rows = table(cfbmon("period", "list", "--db", day, "--csv"))
    titles = ("low.pressure_unit", "constants.lhv", "drifting")
    assert [[row[t] for t in titles] for row in rows] == [
        ["Pa", "17.8", ""],
        ["kPa", "18.1", "temp.value"],
    ]


def test_periods_that_are_empty_or_aged_out_still_compare(day, cfbmon, tmp_path, figures):
    copy = shutil.copy(day, tmp_path)
    marks = {"instant": (-900, -900), "blink": (-900, -899), "off": (-50, -20)}
    events = [
        Event(time_s, 1, "", "", f"period_{kind}", name)
        for name, times_s in marks.items()
        for kind, time_s in zip(("start", "stop"), times_s, strict=True)
    ]
    with closing(Recorder(Path(copy), 1.0, [])) as recorder:
        recorder.write([Batch(1, START_UNIX_S + 1501, events=events)])
        upkeep.average_minutes(recorder.db, None)
    age_out(copy, keep_s=1)
    for names in (["A", "B", *marks], ["off", "instant"]):
        assert cfbmon("period", "compare", *names, "--db", copy).status == 0
    assert cfbmon("report", "--db", copy, "--last", "1h", "-o", tmp_path / "r.html").status == 0
    rows = table(cfbmon("period", "compare", "A", "B", "--csv", "--db", copy))
    (mean,) = (row for row in rows if (row["quantity"], row["period"]) == ("low.mean", "B"))
    assert float(mean["difference"]) == pytest.approx(0.1, rel=0.05)


def test_an_export_of_several_periods_has_only_their_rows(day, cfbmon):
    def export(*flags):
        return table(cfbmon("export", "--db", day, "--period", "B", "--period", "A", *flags))

    rows = export()
    assert {
        (r["period"], r["low.pressure_unit"], round(float(r["low.mean"]), -3)) for r in rows[5:-5]
    } == {*(("A", "Pa", 1000), ("A", "Pa", 2000), ("B", "kPa", 0))}
    assert [float(row["time_s"]) for row in rows] == [*range(601), *range(700, 1301)]
    assert [(r["time_s"], r["period"]) for r in export("--events") if r["by"]] == [("50", "A")]
    taps = [(r["low [Pa]"], r["top [Pa]"], r["top [kPa]"]) for r in export("--waveforms")]
    assert taps == [("1500", "1500", "")] * 5 + [("", "", "1.6")] * 5


def test_the_page_compares_periods_and_keeps_a_bed_together(day, cfbmon, tmp_path, figures):
    page = tmp_path / "r.html"
    assert cfbmon("report", "--db", day, "--period", "B", "--period", "A", "-o", page).status == 0
    rows, text = {row[0]: row[1:] for row in reversed(rows_of(page))}, page.read_text()
    assert rows["Fuel burned"][0].startswith("5.85")  # of two lines, and not of three
    assert (rows["Fed, lime"][0][:4], rows["Bed, riser"]) == ("2.92", ["normal throughout"])
    assert re.fullmatch(r"-1\.80\d ± \S+ \*", rows["coal flow, kg/h"][2])
    assert text.count("Label: TI-101") == 1
    assert ["lhv", "18.1", "17.8"] in [row[:3] for row in rows_of(page)]
    headings = re.findall("<h2>(.*?)</h2>", text)
    assert headings[5:9] == [
        *("Bed: riser", "Pressure: low, a tap of riser", "Pressure: top, a tap of riser"),
        "Signal: temp",
    ]
    assert "burned" not in text.partition("Feed line: lime")[2].partition("<h2>")[0].lower()
    assert ("Still drifting in B: temp +12 °C" in text, "<b>" in text) == (True, False)
    overlaid = [axes for axes in figures[0].axes if axes.get_title("left") == "low mean, kPa"]
    assert [np.mean(line.get_ydata()) for line in overlaid[0].lines] == pytest.approx(
        [1.6, 1.5], rel=0.01
    )
