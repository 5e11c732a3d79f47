"""A comparison as one page."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from agent.compare.change_tables import KnownChanges, change_summary, change_tables
from agent.compare.changes import ChangeComparison
from agent.compare.scale import ScaleComparison
from agent.compare.scale_tables import scale_summary, scale_tables
from agent.compare.scores import warmed_up
from agent.compare.table import Table
from agent.compare.verdicts import change_verdict, scale_verdict
from agent.reports.page import BLUE, GREEN, GREY, ORANGE, RED, Page
from agent.thinning import thin

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LISTED = 100  # changes for each detector
_PANEL_IN = 1.25
_AROUND_REFILL_S = 40.0
_TIME = "time from the first sample, s"
_TRUTH = "black"


def scale_page(comparison: ScaleComparison, source: str, notes: Sequence[str]) -> Page:
    page = Page("Mass-flow methods compared", source)
    page.text(scale_verdict(comparison))
    first, *cautions = scale_summary(comparison)
    _introduce(page, first, cautions)
    _plot_recording(page, comparison)
    page.section("Scores")
    _add_tables(page, scale_tables(comparison))
    page.section("Each method's flow")
    _plot_flows(page, comparison)
    if len(comparison.weights.truth.refill_times_s()["refill_start"]):
        page.section("The first refill")
        _plot_refill(page, comparison)
    _add_notes(page, notes)
    return page


def change_page(
    comparison: ChangeComparison,
    known: KnownChanges | None,
    source: str,
    unit: str,
    notes: Sequence[str],
) -> Page:
    page = Page("Change detectors compared", source)
    page.text(change_verdict(comparison, known))
    first, *cautions = change_summary(comparison, known)
    _introduce(page, first, cautions)
    _plot_changes(page, comparison, known.times_s if known else (), unit)
    page.section("Scores")
    _add_tables(page, change_tables(comparison, known, _MOST_LISTED))
    _add_notes(page, notes)
    return page


def _introduce(page: Page, summary: str, cautions: Iterable[str]) -> None:
    page.text(summary)
    for caution in cautions:
        page.notice(caution)


def _add_tables(page: Page, tables: Iterable[Table]) -> None:
    for table in tables:
        page.table(table.header, table.rows, table.title)
        if table.note:
            page.text(table.note)


def _add_notes(page: Page, notes: Sequence[str]) -> None:
    page.section("How the file was read")
    for note in notes:
        page.text(note)


def _panels(figure: Figure, titles: Sequence[str], columns: int = 1) -> list[Axes]:
    rows = -(-len(titles) // columns)
    panels = list(figure.subplots(rows, columns, sharex=True, squeeze=False).flat)
    for axes, title in zip(panels, titles, strict=False):
        axes.set_title(title, loc="left")
    for axes in panels[len(titles) :]:
        axes.remove()
    figure.supxlabel(_TIME, fontsize="medium")
    return panels[: len(titles)]


def _legend(figure: Figure, axes: Axes) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=4)


def _plot_recording(page: Page, comparison: ScaleComparison) -> None:
    truth, readings_kg = comparison.weights.truth, comparison.weights.readings_kg
    caption = "The recording and the truth that the methods are held against. Check it by eye."
    with page.figure(caption, 4.6) as figure:
        mass, rest = _panels(figure, ["Mass, kg", "Reading less the true mass, kg"])
        mass.plot(*thin(truth.times_s, readings_kg), color=GREY, label="reading")
        mass.plot(*thin(truth.times_s, truth.mass_kg), color=_TRUTH, lw=0.8, label="truth")
        starts = np.searchsorted(truth.times_s, truth.refill_times_s()["refill_start"])
        mass.plot(truth.times_s[starts], readings_kg[starts], "^", color=GREEN, label="refill")
        mass.plot([], [], ".", color=ORANGE, label="peak")
        residuals_kg = readings_kg - truth.mass_kg
        rest.plot(*thin(truth.times_s, residuals_kg), color=GREY, lw=0.6)
        peaks = thin(truth.times_s[truth.peak], residuals_kg[truth.peak])
        rest.plot(*peaks, ".", color=ORANGE, ms=3)
        _legend(figure, mass)


def _plot_flows(page: Page, comparison: ScaleComparison) -> None:
    truth, runs = comparison.weights.truth, comparison.runs
    warm = warmed_up(truth)
    caption = "Flow in kg/h, after the warm-up. Each panel has a scale of its own."
    with page.figure(caption, 0.8 + _PANEL_IN * len(runs)) as figure:
        for axes, run in zip(_panels(figure, list(runs)), runs.values(), strict=True):
            styles = ((run.good, BLUE, "good"), (~run.good, ORANGE, "held or warming"))
            for rows, colour, label in styles:
                flow_kg_h = np.where(rows, run.flow_kg_h, np.nan)[warm]
                axes.plot(*thin(truth.times_s[warm], flow_kg_h), color=colour, lw=0.7, label=label)
            true = thin(truth.times_s[warm], truth.flow_kg_h[warm])
            axes.plot(*true, color=_TRUTH, lw=0.7, label="truth")
        _legend(figure, axes)


def _plot_refill(page: Page, comparison: ScaleComparison) -> None:
    truth, runs = comparison.weights.truth, comparison.runs
    starts_s, ends_s = truth.refill_times_s().values()
    end_s = ends_s[ends_s > starts_s[0]].min(initial=truth.times_s[-1])
    near = np.abs(truth.times_s - np.clip(truth.times_s, starts_s[0], end_s)) <= _AROUND_REFILL_S
    times_s = truth.times_s[near]
    columns = min(len(runs), 2)
    caption = f"Mass in kg, with a delay of {comparison.delay_s:g} s."
    with page.figure(caption, 0.8 + 1.6 * -(-len(runs) // columns)) as figure:
        for axes, run in zip(_panels(figure, list(runs), columns), runs.values(), strict=True):
            readings = thin(times_s, comparison.weights.readings_kg[near])
            axes.plot(*readings, ".", color=GREY, ms=3, label="reading")
            axes.plot(*thin(times_s, run.mass_kg[near]), color=BLUE, label="estimate")
        _legend(figure, axes)


def _plot_changes(
    page: Page, comparison: ChangeComparison, known_s: Sequence[float], unit: str
) -> None:
    watched = comparison.watched
    caption = "The recording, and each detector's score as a share of its threshold."
    with page.figure(caption, 0.8 + _PANEL_IN * (1 + len(watched))) as figure:
        signal, *panels = _panels(figure, [f"Value, {unit}" if unit else "Value", *watched])
        signal.plot(*comparison.values.series(), color=GREY, lw=0.6)
        for axes, one in zip(panels, watched.values(), strict=True):
            axes.plot(*one.scores.series(), color=BLUE, lw=0.8, label="score")
            axes.axhline(1, color=GREY, ls=":", label="threshold")
            declared_s = [finding.detected_s for finding in one.findings]
            axes.plot(declared_s, np.ones(len(declared_s)), "v", color=RED, label="change declared")
            axes.set_ylim(-0.1, 1.5)
        for axes in (signal, *panels) if known_s else ():
            height = axes.get_xaxis_transform()
            lines = axes.vlines(known_s, 0, 1, _TRUTH, "dashed", lw=0.8, transform=height)
            lines.set_label("known change")
        _legend(figure, panels[-1])
