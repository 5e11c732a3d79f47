"""The pictures on the SOM page."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from agent.reports.page import BLUE, GREEN, GREY, ORANGE, RED, Page
from agent.reports.thinning import keep_peaks
from agent.som.scores import UNITS_S, Scored
from agent.wording import printable
from detectors.results import Floats
from detectors.som.arrays import Flags, Ints
from detectors.som.delay_line import Input
from detectors.som.forecaster import Forecaster
from detectors.som.grid import Grid
from detectors.som.model import Model
from detectors.som.steps import GAP_INTERVALS, usual_interval_s
from detectors.som.thresholds import Curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLANES_ACROSS = 5
_PLANES_A_FIGURE = 30
_MAX_PLANES = 120
_MAX_LAG_COLUMNS = 40
_TRAIL_ROWS = 30
_CLOSE_UP_ROWS = 80
_MAX_LABEL = 24


def errors_over_time(page: Page, scored: Scored) -> None:
    caption = "The quantization error: each row's distance from the nearest normal state."
    with page.figure(caption) as figure:
        axes = figure.subplots()
        times, errors = _time_axis(axes, scored), scored.errors
        kept = keep_peaks(errors)
        axes.plot(*_line(scored, times, errors, kept), color=BLUE, linewidth=0.8, label="error")
        marked = kept[scored.abnormal[kept]]
        axes.plot(times[marked], errors[marked], ".", color=RED, markersize=3, label="abnormal")
        threshold = scored.model.threshold
        axes.axhline(threshold, color="black", linestyle="--", linewidth=0.8, label="threshold")
        if scored.labels is not None:
            _shade(axes, times, scored.labels, ORANGE, "labelled abnormal")
        _shade(axes, times, np.isnan(errors), GREY, "shutdown or no values")
        # Linear up to the threshold, so that one wild row does not flatten all the rest.
        if errors.max(initial=0, where=np.isfinite(errors)) > 10 * threshold:
            axes.set_yscale("symlog", linthresh=threshold, linscale=1)
            axes.yaxis.set_major_formatter("{x:g}")
        axes.set(ylabel="error", ylim=(0, None))
        figure.legend(loc="outside upper center", ncols=5)


def u_matrix(page: Page, model: Model, scored: Scored | None) -> None:
    caption = "U-matrix: dark ridges part the process's states. Dots: training rows at each node."
    with page.figure(caption + " The trajectory ends at the star." * bool(scored), 3.6) as figure:
        panels = figure.subplots(1, 2 if scored else 1, squeeze=False)[0]
        for axes in panels:
            image = axes.imshow(model.u_matrix(), cmap="Greys", alpha=0.7, vmin=0)
            axes.set(xticks=[], yticks=[], frame_on=False)
        figure.colorbar(image, ax=panels, label="distance to neighbours", shrink=0.8)
        hits = model.monitor.grid.hits
        down, across = np.divmod(np.arange(len(hits)), model.shape[1])
        area = (150 / max(model.shape)) ** 2 * hits / hits.max()
        panels[0].scatter(across, down, s=area, color=BLUE, linewidths=0)
        panels[0].set_title("U-matrix")
        if scored:
            _trajectory(panels[1], scored)


def component_planes(page: Page, model: Model) -> None:
    planes = _planes(model, model.monitor.grid, model.monitor.inputs)
    caption = "Component planes: each input over the map. Inputs that move together look alike."
    _draw_planes(page, planes, model.monitor.grid, caption)


def forecast_planes(page: Page, model: Model, forecaster: Forecaster) -> None:
    models = forecaster.models
    planes = [("forecast (node mean)", model.scaling.undo(models.means, forecaster.column))]
    if forecaster.limit:
        planes.append(("share past the limit", models.votes))
    planes += _planes(model, models.grid, forecaster.inputs)
    _draw_planes(
        page, planes, models.grid, "The forecast map: what followed each state, and its inputs."
    )


def threshold_curves(page: Page, curves: Mapping[str, Curve], threshold: float) -> None:
    with page.figure("What each threshold would do. The dashed line is the one in use.") as figure:
        panels = figure.subplots(1, len(curves), squeeze=False, sharey=True)[0]
        for axes, (title, curve) in zip(panels, curves.items(), strict=True):
            at = curve.thresholds
            if curve.normal_rows:
                axes.plot(at, 100 * curve.false_alarms, color=ORANGE, label="false alarms")
            if curve.abnormal_rows:
                axes.plot(at, 100 * curve.misses, "-.", color=RED, label="misses")
                axes.plot(at, 100 * curve.accuracy, color=BLUE, linewidth=2, label="accuracy")
            axes.axvline(threshold, color="black", linestyle="--", linewidth=0.8)
            axes.set(title=title, xlabel="threshold", xlim=(0, 2 * threshold), ylim=(-2, 102))
            axes.grid(True)
            axes.legend(loc="center right")
        panels[0].set_ylabel("%")


def forecast_over_time(page: Page, scored: Scored, forecaster: Forecaster) -> None:
    caption = (
        f"Each value stands at the row that forecast it. Right: the last {_CLOSE_UP_ROWS} rows."
    )
    series = [
        ("what came", scored.outcomes, "black", "-"),
        ("no change", scored.no_change, ORANGE, ":"),
        ("forecast", scored.forecasts, BLUE, "-"),
    ]
    with page.figure(caption) as figure:
        whole, close = figure.subplots(1, 2, width_ratios=[3, 2])
        times = _time_axis(whole, scored)
        shown = np.arange(np.flatnonzero(np.isfinite(scored.outcomes))[-1] + 1)[-_CLOSE_UP_ROWS:]
        for label, values, colour, style in series:
            kept = keep_peaks(values)
            whole.plot(
                *_line(scored, times, values, kept), style, color=colour, linewidth=0.7, label=label
            )
            close.plot(*_line(scored, times, values, shown), style, color=colour)
        if forecaster.limit:
            whole.axhline(forecaster.limit.level, color=RED, linestyle="--", label="limit")
            close.axhline(forecaster.limit.level, color=RED, linestyle="--")
        whole.set_ylabel(_short(scored.model.columns[forecaster.column]))
        close.locator_params(axis="x", nbins=5)
        figure.legend(loc="outside upper center", ncols=4)


def lag_correlations(page: Page, model: Model, forecaster: Forecaster) -> None:
    report = forecaster.lag_report
    ranked = sorted(report, key=lambda each: (not each.kept, -abs(each.correlation)))
    columns = list(dict.fromkeys(each.input.column for each in ranked))[:_MAX_LAG_COLUMNS]
    lags = sorted({each.input.lag for each in report})
    correlations, evidence = np.full((2, len(columns), len(lags)), np.nan)
    kept = []
    for each in reversed(ranked):  # where two views share a lag, the stronger is drawn last
        if each.input.column in columns:
            cell = columns.index(each.input.column), lags.index(each.input.lag)
            correlations[cell] = each.correlation
            evidence[cell] = -math.log10(max(each.p_value, 1e-99))
            kept += [cell] * each.kept
    caption = "How the target's future depends on each column at each lag. Rings: the lags kept."
    with page.figure(caption, 1.6 + 0.16 * len(columns)) as figure:
        left, right = figure.subplots(1, 2, sharey=True)
        images = {
            "correlation": left.imshow(correlations, "PuOr_r", aspect="auto", vmin=-1, vmax=1),
            "chi-squared test, −log10 p": right.imshow(
                evidence, "Greys", aspect="auto", vmin=0, vmax=12
            ),
        }
        ticks = range(0, len(lags), math.ceil(len(lags) / 11))
        for axes, (title, image) in zip((left, right), images.items(), strict=True):
            figure.colorbar(image, ax=axes)
            axes.plot(
                *np.array(kept).T[::-1], "o", color=GREEN, fillstyle="none", markeredgewidth=2
            )
            axes.set_xticks(ticks, [str(lags[k]) for k in ticks])
            axes.set(title=title, xlabel="lag, rows")
        left.set_yticks(range(len(columns)), [_short(model.columns[k]) for k in columns])


def _trajectory(axes: Axes, scored: Scored) -> None:
    """Into the heaviest abnormal spell if there is one, or else up to the last row."""
    rows = np.flatnonzero(np.isfinite(scored.errors))
    title = "up to the end"
    if spells := scored.spells():
        rows, title = rows[rows <= spells[0][: _TRAIL_ROWS // 3][-1]], "into the heaviest spell"
    rows = rows[-_TRAIL_ROWS:]
    axes.set_title(f"Trajectory: {len(rows)} rows {title}")
    if not len(rows):
        return
    nodes = np.array([scored.scores[row].node for row in rows])
    # Shifted a little, so that visits to one node do not hide each other.
    shifts = np.random.default_rng(0).uniform(-0.25, 0.25, (2, len(rows)))
    down, across = np.array(np.divmod(nodes, scored.model.shape[1])) + shifts
    for k in range(1, len(rows)):
        fade = 0.15 + 0.85 * k / len(rows)
        axes.plot(across[k - 1 : k + 1], down[k - 1 : k + 1], color=BLUE, alpha=fade)
    abnormal = scored.abnormal[rows]
    axes.plot(across[~abnormal], down[~abnormal], "o", color=BLUE, markersize=4, label="normal")
    axes.plot(across[abnormal], down[abnormal], "X", color=RED, markersize=6, label="abnormal")
    axes.plot(across[-1], down[-1], "*", color=ORANGE, markersize=14, markeredgecolor="black")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2)


def _planes(model: Model, grid: Grid, inputs: Sequence[Input]) -> list[tuple[str, Floats]]:
    planes = []
    for each, plane in zip(inputs, grid.codebook.T, strict=True):
        title = _short(model.columns[each.column]) + f"\nlag {each.lag}" * (each.lag > 0)
        planes.append((title, model.scaling.undo(plane, each.column)))
    return planes


def _draw_planes(page: Page, planes: list[tuple[str, Floats]], grid: Grid, caption: str) -> None:
    if len(planes) > _MAX_PLANES:
        page.text(f"Only the first {_MAX_PLANES} of {len(planes)} planes are drawn.")
    for start in range(0, min(len(planes), _MAX_PLANES), _PLANES_A_FIGURE):
        some = planes[start : start + _PLANES_A_FIGURE]
        rows = math.ceil(len(some) / _PLANES_ACROSS)
        with page.figure(f"{caption} Blank nodes matched no row.", 1.5 * rows) as figure:
            slots = figure.add_gridspec(rows, _PLANES_ACROSS)
            for k, (title, plane) in enumerate(some):
                axes = figure.add_subplot(slots[k])
                shown = np.where(grid.hits > 0, plane, np.nan).reshape(grid.shape)
                bar = figure.colorbar(
                    axes.imshow(shown, "viridis", aspect="auto"), ax=axes, aspect=12
                )
                bar.ax.tick_params(labelsize=7)
                bar.ax.yaxis.set_major_formatter("{x:g}")
                axes.set(xticks=[], yticks=[], frame_on=False)
                axes.set_title(title, fontsize=8)


def _time_axis(axes: Axes, scored: Scored) -> Floats:
    times_s = scored.table.times_s
    unit = next((name for name, s in UNITS_S.items() if times_s[-1] >= 3 * s), "s")
    axes.set_xlabel(f"{unit} from {scored.moment(0) or 'the first row'}")
    return times_s / UNITS_S[unit]


def _line(scored: Scored, times: Floats, values: Floats, rows: Ints) -> tuple[Floats, Floats]:
    """The given rows as a line, broken where the table has a gap in time."""
    times_s = scored.table.times_s
    long_s = GAP_INTERVALS * max(usual_interval_s(times_s), scored.model.interval_s)
    stretch = np.cumsum(np.diff(times_s, prepend=times_s[0]) > long_s)
    breaks = np.flatnonzero(np.diff(stretch[rows])) + 1
    return np.insert(times[rows], breaks, np.nan), np.insert(values[rows], breaks, np.nan)


def _shade(axes: Axes, times: Floats, where: Flags, colour: str, label: str) -> None:
    edges = np.flatnonzero(np.diff(where, prepend=False, append=False)).reshape(-1, 2)
    bars = [(times[first], times[end - 1] - times[first]) for first, end in edges]
    if bars:  # the outline keeps a single row visible
        axes.broken_barh(
            bars,
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color=colour,
            alpha=0.25,
            label=label,
        )


def _short(name: str) -> str:
    """The ends of a long tag tell it from its neighbours better than its middle does."""
    half = _MAX_LABEL // 2
    return printable(name if len(name) <= _MAX_LABEL else f"{name[: half - 1]}…{name[-half:]}")
