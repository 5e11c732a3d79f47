"""The fuel balance against a known truth, from raw rows and from minute averages."""

import sqlite3
from contextlib import closing

import pytest
from matplotlib.figure import Figure

from agent.control import messages
from agent.loop.step import Row
from agent.reports.run.balance import settle
from agent.reports.run.build import run_page
from agent.reports.run.frames import History
from agent.reports.run.ledger import NAMES, Ledger, saved_totals
from agent.reports.run.timeaxis import TimeAxis
from agent.store import upkeep
from agent.store.reader import Span, StoreReader
from agent.store.recorder import Batch, ChannelInfo, Recorder
from agent.values import Event
from tests.agent.export import history as simulated
from tests.agent.reports.test_run_page import rows_of

FLOW_KG_S = 0.002


class Line:
    """A hopper with a faultless estimator. Each method lets some seconds pass."""

    def __init__(self, path):
        self.path, self.unix_s = path, simulated.START_UNIX_S
        self.mass_kg, self.total_kg = 8.0, 500.0
        self.batch = Batch(0.0, 0.0)

    def burn(self, seconds, change_kg=0.0, stage="burning", counted=1.0):
        for _ in range(seconds):
            self.batch.time_s += 1
            self.mass_kg += change_kg / seconds - FLOW_KG_S
            self.total_kg += FLOW_KG_S * counted
            numbers = (self.mass_kg, self.mass_kg, 7.2 * counted, 0.1, self.total_kg)
            quality = {"burning": "good", "unknown": "warming"}.get(stage, "held")
            row = (self.batch.time_s, *numbers, stage, quality, False)
            self.batch.rows.append(Row("estimates", "line", row))
        return self

    def refill(self, kg, finished=True):
        self._find("refill_start")
        self.burn(20, kg, "refilling")
        return self._find("refill_end") if finished else self

    def step(self, kg):
        return self.burn(5, kg, "disturbed")

    def set_total(self, kg):
        self.total_kg = kg
        return self

    def stop(self, seconds=0, change_kg=0.0):
        self.batch.unix_s = self.unix_s + self.batch.time_s
        with closing(Recorder(self.path, 1.0, [ChannelInfo("line", "scale", "kg")])) as recorder:
            recorder.write([self.batch])
            upkeep.average_minutes(recorder.db, None)
        self.unix_s, self.batch = self.batch.unix_s + seconds, Batch(0.0, 0.0)
        self.mass_kg += change_kg
        return self

    def _find(self, kind):
        now_s = self.batch.time_s
        self.batch.events.append(Event(now_s, now_s + 2, "line", "auto", kind))
        return self


def settled(path, coarse, channel="line", span=None):
    with StoreReader(path) as reader:
        span = span or Span(reader.runs[0].start_unix_s, reader.runs[-1].end_unix_s + 1e-3)
        history = History(reader, span, coarse)
        ledger = Ledger(span, saved_totals(history, channel))
        for frame in history.frames(channel, NAMES):
            assert frame.averaged == coarse
            ledger.add(frame)
        restarts_s = [run.start_unix_s for run in reader.runs[1:]]
        return ledger, *settle(ledger.anchors(), list(reader.events(span)), restarts_s, 0.01)


@pytest.fixture
def line(tmp_path):
    return Line(tmp_path / "cfbmon.db")


@pytest.fixture(params=[False, True], ids=["raw", "minutes"])
def coarse(request, monkeypatch):
    for name, rows in (("_RAW_ROWS", 97), ("_MINUTE_ROWS", 7)):  # so that frames have seams
        monkeypatch.setattr(f"agent.reports.run.frames.{name}", rows)
    return request.param


def near(kg):
    return pytest.approx(kg, abs=0.005)


def test_refills_resets_a_tare_and_a_restart(line, coarse):
    line.burn(310).refill(3).burn(325).set_total(0).burn(300).step(-9).burn(300)
    line.stop(3600, change_kg=-2).burn(300).refill(4).burn(300).stop()
    ledger, refills, balance = settled(line.path, coarse)
    assert ledger.burned_kg == near(1880 * FLOW_KG_S)
    assert [refill.added_kg for refill in refills] == [near(3), near(4)]
    assert [(s.kg, s.unseen) for s in balance.shifts] == [(near(-9), False), (near(-2), True)]
    assert (balance.added_kg, balance.unexplained_kg) == (near(7), near(0))


@pytest.mark.parametrize("at_s", [5, 59, 60, 300, 595])
def test_a_reset_anywhere_in_a_minute(line, coarse, at_s):
    line.burn(at_s).set_total(0).burn(600 - at_s).stop()
    ledger, _, balance = settled(line.path, coarse)
    # Of a first or last minute with a reset in it, one part is not kept.
    lost_s = 5 if coarse and at_s in (5, 595) else 0
    assert ledger.burned_kg == near((600 - lost_s) * FLOW_KG_S)
    assert (balance.shifts, balance.unexplained_kg, ledger.ignored_kg) == ([], near(0), 0)


def test_a_saved_total_that_comes_late_is_not_burned(line, coarse):
    line.burn(300).stop().set_total(0).burn(3).set_total(500.606).burn(300).stop()
    ledger, _, balance = settled(line.path, coarse)
    assert (ledger.burned_kg, balance.unexplained_kg) == (near(603 * FLOW_KG_S), near(0))
    latest = Span(simulated.START_UNIX_S + 300.5, simulated.START_UNIX_S + 604)
    assert settled(line.path, coarse, span=latest)[0].burned_kg == near(303 * FLOW_KG_S)


def test_whatever_the_total_gains_is_burned_and_a_total_that_was_lost_counts_anew(line, coarse):
    line.burn(300).stop(7200, change_kg=-6).burn(30).set_total(520.66).burn(270).stop()
    assert settled(line.path, coarse)[0].burned_kg == near(20 + 600 * FLOW_KG_S)
    line.set_total(0).burn(300).stop()
    assert settled(line.path, coarse)[0].burned_kg == near(20 + 899 * FLOW_KG_S)


def test_fuel_counts_though_a_run_never_finished_warming_up(line, coarse):
    line.burn(90, stage="unknown").stop().burn(300).stop()
    ledger, _, _ = settled(line.path, coarse)
    assert (ledger.burned_kg, ledger.ignored_kg) == (near(389 * FLOW_KG_S), 0)


def test_a_total_that_disagrees_with_the_mass_is_unexplained(line, coarse):
    line.burn(600, counted=0.9).refill(3).burn(600, counted=0.9).stop()
    _, _, balance = settled(line.path, coarse)
    assert balance.unexplained_kg == pytest.approx(-0.1 * 1200 * FLOW_KG_S, rel=0.25)
    assert balance.shifts == []


def test_a_tare_that_the_method_took_for_flow_is_pointed_out(line, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    line.burn(300).burn(5, change_kg=-4.99, counted=500).burn(300).stop()
    with StoreReader(line.path) as reader:
        span = Span(simulated.START_UNIX_S, simulated.START_UNIX_S + 605)
        text = run_page(reader, TimeAxis(span), "").html()
    assert "it reached 3600 kg/h. 5.000 kg was counted as burned" in text


def test_the_page_says_when_and_why_the_flow_was_not_good(line, figures, tmp_path):
    line.burn(100).refill(3).burn(100).step(0.5).burn(150)
    del line.batch.rows[300:340]
    line.batch.rows.append(Row("readings", "line", (310, None, "overload")))
    line.stop(60).burn(100).stop()
    with closing(sqlite3.connect(line.path)) as db, db:
        db.execute("UPDATE estimates SET reason = 'speed' WHERE time_s BETWEEN 224 AND 225")
    with StoreReader(line.path) as reader:
        run_page(reader, TimeAxis(reader.span, dated=False), "").write(tmp_path / "r.html")
    rows = rows_of(tmp_path / "r.html")
    first = rows.index(["From", "To", "Lasted", "Flow", "Why"]) + 1
    assert [(row[0], *row[2:]) for row in rows[first : first + 5]] == [
        ("101.0 s", "20 s", "held", "the hopper is being refilled"),
        ("221.0 s", "3 s", "held", "something has disturbed the weight"),
        ("224.0 s", "2 s", "held", "the scale does not confirm the screw's speed"),
        ("300.0 s", "41 s", "no data", "the scale reports a fault: overload"),
        ("375.0 s", "60 s", "no data", "the agent is not running"),
    ]
    assert rows[first + 5][0] == "Fuel balance"


def test_leaning_on_the_hopper_is_no_step(line):
    line.burn(100).step(3).burn(15).step(-3).burn(100).stop()
    assert settled(line.path, coarse=False)[2].shifts == []


def test_refills_in_a_row_are_weighed_as_one(line, coarse):
    line.burn(300).refill(2).burn(3).refill(1).burn(300).stop()
    (refill,) = settled(line.path, coarse)[1]
    assert (refill.pours, refill.added_kg) == (2, near(3))


def test_refills_that_are_cut_off_are_not_weighed(line, coarse):
    line.burn(300).refill(1, finished=False).stop(600, change_kg=2)
    line.burn(300).refill(3).burn(300).refill(1, finished=False).stop()
    _, refills, balance = settled(line.path, coarse)
    assert [refill.added_kg for refill in refills] == [None, near(3), None]
    assert ([s.kg for s in balance.shifts], balance.unexplained_kg) == ([near(3)], near(0))


def test_a_refill_with_only_a_moment_on_either_side(line):
    line.burn(2).refill(3).burn(3).stop()
    assert settled(line.path, coarse=False)[1][0].added_kg == near(3)


def test_a_range_that_begins_in_a_refill(line):
    line.burn(100).refill(3).burn(100).stop()
    span = Span(simulated.START_UNIX_S + 110, simulated.START_UNIX_S + 220)
    _, (refill,), balance = settled(line.path, False, span=span)
    assert (refill.start_s, refill.added_kg, balance.added_kg) == (None, None, 0)


def test_the_live_loop_against_the_simulated_truth(tmp_path):
    rig = simulated.History(tmp_path)
    script = [
        (400, lambda: rig.hopper.refill(3.0, 12)),
        (700, messages.ResetTotal("line1"), "jan"),
    ]
    rig.run(1000, script).rest(40).run(800, script[:1])
    for coarse in (False, True):
        ledger, refills, balance = settled(rig.database, coarse, "line1")
        assert [refill.added_kg for refill in refills] == pytest.approx([3, 3], rel=0.04)
        assert ledger.burned_kg == pytest.approx(rig.hopper.total_kg, rel=0.04)
        assert abs(balance.unexplained_kg) < 0.04 * balance.burned_kg
