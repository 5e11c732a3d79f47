"""A test day's periods against the simulated truth, in `period list` and on the report's page."""

import csv
import io
import re
import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure

from agent.control import messages
from agent.reports.periods import summarize
from agent.reports.run.landmarks import Landmarks
from agent.store.periods import Period
from agent.store.reader import Span, StoreReader
from agent.values import Event
from tests.agent.export.history import FEEDER, START_UNIX_S, History, age_out
from tests.agent.reports.test_run_balance import FLOW_KG_S, Line
from tests.agent.reports.test_run_page import row_of, rows_of

ODD_NAME = "=70 % <b>load</b>"


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """A steady period; then one with a refill, a restart and a bed that defluidizes."""
    day = History(tmp_path_factory.mktemp("day"), FEEDER)
    day.totals_kg = []

    def at(time_s, command):
        """The step that takes an order has that second's reading."""
        weigh = (time_s + 1, lambda: day.totals_kg.append(day.hopper.total_kg))
        return (time_s, command, "jan"), weigh

    day.run(
        700,
        [
            *at(200, messages.StartPeriod("steady")),
            (250, messages.Note("took ash sample 3"), "jan"),
            *at(500, messages.StartPeriod(ODD_NAME)),
            (550, lambda: day.hopper.refill(3, 15)),
        ],
    )
    script = [(150, lambda: day.rig.bed.defluidize(10)), *at(300, messages.StopPeriod())]
    return day.rest(20).run(320, script)


def listed(cfbmon, *flags):
    status, out, err = cfbmon("period", "list", "--csv", *flags)
    assert status == 0, err
    return list(csv.DictReader(io.StringIO(out)))


def test_each_period_has_its_fuel_means_bed_alarms_and_good_share(day, cfbmon):
    steady, rough = rows = listed(cfbmon, "-c", day.path)
    assert list(steady)[:5] == [
        *("name", "start_utc", "duration_s", "line1.burned_kg", "line1.flow_kg_h")
    ]
    assert [(r["name"], r["start_utc"][11:19], r["duration_s"]) for r in rows] == [
        ("steady", "12:03:20", "300"),
        (f"'{ODD_NAME}", "12:08:20", "520"),
    ]
    for row, true_kg in zip(rows, np.diff(day.totals_kg), strict=True):
        kg, sd_kg = float(row["line1.burned_kg"]), float(row["line1.burned_sd_kg"])
        assert abs(kg - true_kg) < 3 * sd_kg < 0.15 * true_kg
        assert float(row["line1.flow_kg_h"]) == pytest.approx(3600 * kg / int(row["duration_s"]))
    assert (steady["bed_dp.condition"], rough["bed_dp.condition"]) == ("normal", "fading")
    assert (steady["alarms"], steady["gas.value"], steady["gas.value_spread"]) == ("0", "60", "0")
    assert float(rough["good_share"]) < 0.94 < float(steady["good_share"])

    words = cfbmon("period", "list", "-c", day.path, "--period", ODD_NAME).out
    assert re.search(r"fading for .*Bed fading on bed_dp.*not running for 20 s", words, re.DOTALL)
    assert "steady" not in words


def test_minute_averages_give_the_same_periods(day, cfbmon, tmp_path):
    age_out(copy := shutil.copy(day.database, tmp_path), keep_s=1)
    for raw, aged in zip(listed(cfbmon, "-c", day.path), listed(cfbmon, "--db", copy), strict=True):
        assert (aged["source"], aged["bed_dp.condition"]) == ("minutes", raw["bed_dp.condition"])
        difference_kg = float(aged["line1.burned_kg"]) - float(raw["line1.burned_kg"])
        assert abs(difference_kg) < 3 * float(aged["line1.burned_sd_kg"]) < 0.25


def test_the_page_opens_with_a_summary_and_has_a_row_a_period(day, cfbmon, tmp_path, figures):
    cfbmon("report", "-c", day.path, "-o", page := tmp_path / "r.html")
    fuel, bed, alarms, *_ = rows = rows_of(page)
    kg, sd_kg = map(float, re.match(r"(\S+) ± (\S+) kg in 17 min", fuel[1]).groups())
    assert abs(kg - day.hopper.total_kg) < 3 * sd_kg
    assert re.fullmatch(r"fading for .*, normal for .*, not judged for .*", bed[1])
    assert "not acknowledged): Bed fading on bed_dp" in alarms[1]
    assert row_of(page, "steady")[2:5] == ["5 min", "normal throughout", "none"]
    words = cfbmon("period", "list", "-c", day.path).out
    assert f"burned {[row for row in rows if row[0] == ODD_NAME][1][1]} kg" in words
    assert "<b>" not in page.read_text()
    assert re.search("reference was set at .*, 15 min before the end", page.read_text())

    over_time = [figure for figure in figures if figure.axes[0].get_xlim()[0] == START_UNIX_S]
    assert len(over_time) >= 5
    for figure in over_time:
        labels = {text.get_text() for text in figure.axes[0].texts}
        assert {"1 took ash sample 3", "steady", ODD_NAME} <= labels
    (shares,) = (f for f in figures if f.axes[0].get_ylabel() == "of the reference")
    assert "fading" in [text.get_text() for text in shares.legends[0].texts]


def test_the_page_of_one_period_gives_its_fuel_only_one_way(day, cfbmon, tmp_path, figures):
    cfbmon("report", "-c", day.path, "--period", "steady", "-o", page := tmp_path / "r.html")
    rows = rows_of(page)
    assert rows[0][1].startswith([row for row in rows if row[0] == "steady"][1][1])
    assert rows[1] == ["Bed, bed_dp", "normal throughout"]
    assert ODD_NAME not in [row[0] for row in rows]


def test_notes_that_crowd_share_a_label():
    notes = [Event(time_s, time_s, "", "", "note", "x" * 200) for time_s in (0, 500, 501, 502)]
    labels = list(Landmarks(notes)._note_labels(Span(0, 1000)))
    assert [(time_s, words[:5]) for time_s, words in labels] == [(0, "1 xxx"), (500, "2–4")]
    assert len(labels[0][1]) < 70


def test_periods_that_crowd_keep_the_ends_of_their_names():
    periods = [Period(f"point {n}", Span(50 * n, 50 * n + 40), False) for n in range(10, 13)]
    axes = Figure().subplots()
    Landmarks(periods=periods).draw([axes], Span(0, 1000))
    assert {"po…10", "po…11", "po…12"} <= {text.get_text() for text in axes.texts}


def summary_of(line, start_s, end_s):
    with StoreReader(line.path) as reader:
        span = Span(START_UNIX_S + start_s, START_UNIX_S + end_s)
        return summarize(reader, [Period("p", span, running=False)])[0]


@pytest.mark.parametrize(
    ("start_s", "end_s", "unweighed_s"), [(50, 250, 0), (250, 310, 10), (250, 700, 27)]
)
def test_a_refill_a_reset_and_a_tare_take_nothing_away(tmp_path, start_s, end_s, unweighed_s):
    line = Line(tmp_path / "cfbmon.db")
    line.burn(300).refill(3).burn(100).set_total(0).burn(100).step(-5).burn(300).stop()
    burn = summary_of(line, start_s, end_s).channels[0].burn
    assert burn.kg == pytest.approx((end_s - start_s) * FLOW_KG_S, abs=1e-6)
    assert burn.unweighed_s == pytest.approx(unweighed_s, abs=0.01)


def test_fuel_that_nobody_counted_shows_in_the_uncertainty(tmp_path):
    line = Line(tmp_path / "cfbmon.db")
    line.burn(300).stop(3000, change_kg=-3000 * FLOW_KG_S).burn(300).stop()
    for start_s, end_s, off_s in ((100, 3500, 3000), (2000, 3500, 1300)):
        summary = summary_of(line, start_s, end_s)
        kg, sd_kg, _ = summary.channels[0].burn
        assert (summary.off_s, summary.good_share < 0.15) == (off_s, True)
        assert sd_kg >= 0.99 * ((end_s - start_s) * FLOW_KG_S - kg) > 2
    unseen = summary_of(line, 1000, 2000)
    assert (unseen.channels, unseen.off_s, unseen.good_share) == ([], 1000, 0)
