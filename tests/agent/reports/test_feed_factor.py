"""The feed factor on the report's page and in exports, from rows whose truth is known."""

import csv
import io
from contextlib import closing

import numpy as np
import pytest

from agent.loop.step import Row
from agent.store import upkeep
from agent.store.recorder import Batch, ChannelInfo, Recorder
from tests.agent.export.history import START_UNIX_S, age_out
from tests.agent.reports.test_run_page import rows_of

CHANNELS = [ChannelInfo("line", "scale", "kg", input="screw"), ChannelInfo("screw", "signal", "%")]


def true_factor(mass_kg):
    return 0.15 + 0.004 * mass_kg


@pytest.fixture
def database(tmp_path):
    """The speed steps, and for two minutes the factor is held at a wrong value."""
    rows, mass_kg = [], 9.0
    for time_s in range(1, 1800):
        speed, held = (40.0 if time_s < 900 else 60.0), 600 <= time_s < 720
        factor = 0.3 if held else true_factor(mass_kg)
        mass_kg -= factor * speed / 3600
        flow = (mass_kg, mass_kg, factor * speed, 0.1, 9 - mass_kg)
        state = ("refilling", "held") if held else ("burning", "good")
        cells = (time_s, *flow, *state, False, factor, 0.002, state[1], speed)
        rows.append(Row("estimates", "line", cells))
    with closing(Recorder(tmp_path / "day.db", 1.0, CHANNELS)) as recorder:
        recorder.write([Batch(1800, START_UNIX_S + 1800, rows)])
        upkeep.average_minutes(recorder.db, None)
    return tmp_path / "day.db"


@pytest.mark.parametrize("aged", [False, True])
def test_it_is_plotted_against_level_and_speed_where_measured(database, cfbmon, figures, aged):
    if aged:
        age_out(database, keep_s=1)
    cfbmon("report", "--db", database, "-o", page := database.with_suffix(".html"))
    level, speed, _ = figures[2].axes
    assert (level.get_xlabel(), speed.get_xlabel()) == ("mass in the hopper, kg", "speed, %")
    masses_kg, factors = level.collections[0].get_offsets().T
    assert np.ptp(masses_kg) > 3.5
    assert np.asarray(factors) == pytest.approx(true_factor(np.asarray(masses_kg)), rel=0.001)
    assert set(speed.collections[0].get_offsets()[:, 0]) == {40, 60}
    if not aged:
        rows = rows_of(page)
        *_, last, good = rows[[row[-1] for row in rows].index("Good") + 1]
        assert (last, good) == (f"{factors[-1]:.4f} ± 0.0020", "93 %")


def test_exports_have_it_with_its_deviation_and_quality(database, cfbmon):
    def first_row(*flags):
        return next(csv.DictReader(io.StringIO(cfbmon("export", "--db", database, *flags).out)))

    row = first_row("--channel", "line")
    names = ("feed_factor", "feed_factor_sd", "feed_factor_quality", "speed")
    assert [row[name] for name in names] == ["0.186", "0.002", "good", "40"]
    assert first_row("--channel", "line.feed_factor_sd")["line.feed_factor_sd"] == "0.002"
    row = first_row("--channel", "line", "--average", "1m")
    assert (float(row["feed_factor"]), row["speed"]) == (pytest.approx(0.186, abs=0.001), "40")
