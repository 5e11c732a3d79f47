"""The parts that need no agent."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len
from textual.app import App

from agent.control.messages import SomMap, Trend
from tests.tui.driving import User
from tui.dialogs.form import number_between
from tui.drawing.heat import map_rows
from tui.drawing.readouts import flow_figures
from tui.drawing.sparks import Sparkline
from tui.drawing.styles import STRONG
from tui.drawing.text import boxed, shorten, wrapped
from tui.model.series import Piece, pieces
from tui.model.spectra import spectrogram
from tui.widgets.axes import row_axis
from tui.widgets.chart import Band, Chart, Curve, Picture


def trend(times_s, values=None, slice_s=0.2):
    values = [1.0] * len(times_s) if values is None else list(values)
    return Trend(slice_s, list(map(float, times_s)), values, values, values)


@pytest.mark.parametrize(
    ("times_s", "lengths"),
    [
        (range(0, 600, 30), [20]),  # a slow poll is no gap
        ([*range(10), *range(14, 20)], [10, 6]),
        ([0, 500], [1, 1]),
        ([], []),
    ],
)
def test_a_trend_is_cut_at_its_gaps(times_s, lengths):
    assert [len(piece.x) for piece in pieces(trend(times_s))] == lengths


@pytest.mark.parametrize("height", [1, 4])
def test_a_sparkline_is_empty_where_data_is_missing(height):
    rows = Sparkline(trend([*range(40), *range(60, 100)]), 100, 100, 0.1).rows(50, height)
    columns = zip(*(row.text[-40:] for row in rows), strict=True)
    drawn = "".join("#" if "".join(column).strip() else " " for column in columns)
    assert len(drawn.split()) == 2
    assert 7 <= drawn.count(" ") <= 10


def test_the_spectrogram_finds_a_screw_and_leaves_a_gap_empty():
    times_s = np.array([*range(250), *range(400, 600)])
    gram = spectrogram(trend(times_s, 0.01 * np.sin(2 * np.pi * 0.19 * times_s)), 0, 600)
    assert gram.rpm[gram.spectrum().argmax()] == pytest.approx(11.4, abs=0.3)
    assert gram.spectrum().max() == pytest.approx(0.01, rel=0.05)
    assert np.isnan(gram.amplitude[(gram.times_s > 250) & (gram.times_s < 400)]).all()


@pytest.mark.parametrize(
    ("flow", "sd", "shown"),
    [
        (7.234, 0.18, ("7.23", "± 0.18")),
        (0.002, 0.00004, ("0.00200", "± 0.00004")),
        (20000.4, 312, ("20000", "± 312")),
        (-1e-9, 0.2, ("0.00", "± 0.20")),
        (300, 0.04, ("300", "± 0.04")),
        (0, 0, ("0", "± 0")),
    ],
)
def test_a_flow_has_the_digits_that_mean_something(flow, sd, shown):
    assert flow_figures(flow, sd) == shown


@pytest.mark.parametrize(("text", "value"), [("12,5", 12.5), ("0,002", 0.002), ("2e3", 2000)])
def test_numbers_may_have_a_decimal_comma(text, value):
    assert number_between(0, 1e6)(text) == value


@pytest.mark.parametrize("text", ["", "nan", "inf", "-1", "1e9", "1_0", "1.2.3", "20,000", "5 kg"])
def test_other_text_is_refused_with_a_remedy(text):
    with pytest.raises(ValueError, match=r"give a number from 0 to 1000000|write 20000 or 20\.000"):
        number_between(0, 1e6)(text)


@given(st.text("ab [/]\x1b\n炉é", max_size=90), st.integers(10, 60))
def test_any_text_stays_inside_its_box(text, width):
    rows = boxed(text, wrapped(text, width - 4), width, 5, text)
    assert [cell_len(row.text) for row in rows] == [width] * 5
    assert "\x1b" not in "".join(row.text for row in rows)
    assert cell_len(shorten(text, width)) <= width


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e6), st.integers(3, 60))
def test_an_axis_holds_its_values_and_has_a_scale(low, span, rows):
    bottom, top, ticks = row_axis(low, low + span, rows)
    assert bottom - 1e-6 * span <= low < low + span <= top + 1e-6 * span
    assert len(set(ticks.labels.values())) == len(ticks.labels) >= 2
    assert [float(label) for label in ticks.labels.values()] == pytest.approx(list(ticks.labels))


@pytest.mark.parametrize("side", [2, 14, 50])
def test_a_map_of_any_size_fits_and_ends_at_the_latest_node(side):
    som = SomMap(np.ones((side, side)).tolist(), [0, side * side - 1])
    rows = [row.text for row in map_rows(som, ("X", STRONG), 36, 14)]
    assert len(rows) <= 14
    assert max(map(len, rows)) <= 36
    (start,), (end,) = ([y for y, row in enumerate(rows) if sign in row] for sign in "oX")
    assert start < len(rows) / 2 <= end
    assert rows[start].index("o") < 18 <= rows[end].index("X")


async def test_marks_hide_no_curve_in_a_low_chart():
    times_s = np.linspace(0, 10, 100)
    faded = Curve([Piece(times_s, np.full(100, 30.0))])
    bands = [Band(times_s, "fading", "▃")]
    app = App()
    async with app.run_test(size=(40, 5)) as pilot:
        await app.mount(chart := Chart("shares"))
        await pilot.pause()
        chart.show(Picture("%", [faded], (0, 10), bands=bands, threshold=100, from_zero=True))
        await User(pilot).sees("[⠁-⣿]{20}")
