"""A comparison of mass-flow methods, in words and tables."""

from collections.abc import Callable

import numpy as np

from agent.compare.scale import ScaleComparison
from agent.compare.scores import Detection, Score, errors, tolerance
from agent.compare.table import Table, fixed, number
from agent.wording import duration

_TRUTH_WORDS = {"mass": "mass", "flow": "flow", "refill": "refills", "peak": "peaks"}


def scale_summary(comparison: ScaleComparison) -> list[str]:
    weights, truth = comparison.weights, comparison.weights.truth
    refills = len(truth.refill_times_s()["refill_start"])
    known = truth.flow_kg_h[np.isfinite(truth.flow_kg_h)]
    flow = f", mean flow {number(float(known.mean()))} kg/h" if len(known) else ""
    lines = [
        f"{len(truth.times_s):,} readings over {duration(float(np.ptp(truth.times_s)))}{flow}. "
        f"Refills: {refills}. Peak readings: {truth.peak.sum():,}. "
        f"Delay: {comparison.delay_s:g} s."
    ]
    if weights.approximated:
        parts = ", ".join(_TRUTH_WORDS[field] for field in weights.approximated)
        lines.append(
            f"Approximate truth for: {parts}. It is a smoothing of the recording itself, so it "
            "cannot rank methods whose errors are close, and it blurs a sudden change of flow."
        )
    if weights.followed:
        lines.append("Only auto uses a speed or a refill contact.")
    if unknown := int(np.isnan(truth.mass_kg).sum()):
        lines.append(
            f"{unknown:,} readings have no truth and are not scored: a tare, a scoop, somebody "
            "leaning on the hopper, or an empty cell."
        )
    return lines


def scale_tables(comparison: ScaleComparison) -> list[Table]:
    return [
        _mass(comparison),
        _flow(comparison),
        _trust(comparison),
        _refills(comparison, "starts", lambda score: score.starts),
        _refills(comparison, "ends", lambda score: score.ends),
        _peaks(comparison),
        *_delays(comparison),
    ]


def mass_unit(comparison: ScaleComparison) -> tuple[str, float]:
    """A unit in which the errors read well, and how many of it make a kilogram."""
    large = min(score.mass_kg.overall for score in comparison.scores.values()) >= 0.1
    return ("kg", 1.0) if large else ("g", 1000.0)


def _table(
    comparison: ScaleComparison,
    title: str,
    header: list[str],
    cells: Callable[[Score], list[str]],
    note: str = "",
) -> Table:
    rows = [[name, *cells(score)] for name, score in comparison.scores.items()]
    return Table(title, ["method", *header], rows, note)


def _mass(comparison: ScaleComparison) -> Table:
    (unit, per_kg), truth = mass_unit(comparison), comparison.weights.truth
    by_name = {name: score.mass_kg for name, score in comparison.scores.items()}
    by_name["(raw reading)"] = errors(comparison.weights.readings_kg, truth.mass_kg, truth)
    rows = [[name, *(number(kg * per_kg) for kg in error)] for name, error in by_name.items()]
    header = ["method", "overall", "burning", "refilling"]
    guessed = "mass" in comparison.weights.approximated and truth.refilling.any()
    note = "In a refill the approximate truth is the reading itself." if guessed else ""
    return Table(f"Mass: mean absolute error, {unit}", header, rows, note)


def _flow(comparison: ScaleComparison) -> Table:
    return _table(
        comparison,
        "Flow: mean absolute error, kg/h",
        ["overall", "burning", "refilling", "when good"],
        lambda score: [number(error) for error in (*score.flow_kg_h, score.good_flow_kg_h)],
    )


def _trust(comparison: ScaleComparison) -> Table:
    return _table(
        comparison,
        "Quality, total and cost",
        ["good, %", "within 2 sd, %", "total off, %", "µs a sample"],
        lambda score: [
            fixed(100 * score.good_share),
            fixed(100 * score.covered_share),
            fixed(100 * score.total_error, "+.2f"),
            fixed(1e6 * score.cost_s, ".0f"),
        ],
        "An honest standard deviation has about 95 % of the good flows within 2 sd.",
    )


def _refills(comparison: ScaleComparison, what: str, part: Callable[[Score], Detection]) -> Table:
    seconds = f"{tolerance(comparison.weights.truth):g} s"
    note = f"Found: dated to within {seconds}. In time: declared within {seconds} too."
    return _table(
        comparison,
        f"Refill {what}",
        ["found", "in time", "missed", "false", "median lag, s"],
        lambda score: [*(f"{count:,}" for count in part(score)[:4]), fixed(part(score).lag_s)],
        note if what == "starts" else "",
    )


def _peaks(comparison: ScaleComparison) -> Table:
    return _table(
        comparison,
        "Peaks, in readings while burning",
        ["found", "missed", "false", "rightly passed"],
        lambda score: [f"{count:,}" for count in score.peaks],
        "A method that finds none may not look for them."
        if any(score.peaks.missed and not score.peaks.found for score in comparison.scores.values())
        else "",
    )


def _delays(comparison: ScaleComparison) -> list[Table]:
    delays_s = list(next(iter(comparison.by_delay.values())))
    if not delays_s:
        return []
    (unit, per_kg), times_s = mass_unit(comparison), comparison.excerpt.times_s
    note = ""
    if len(times_s) < len(comparison.weights.readings_kg):
        note = f"From {times_s[0]:,.0f} to {times_s[-1]:,.0f} s; --delays uses the whole recording."

    def table(title: str, error: Callable[[Score], float], note: str = "") -> Table:
        rows = [
            [name, *(number(error(score)) for score in scores.values())]
            for name, scores in comparison.by_delay.items()
        ]
        return Table(title, ["method", *(f"{delay_s:g} s" for delay_s in delays_s)], rows, note)

    return [
        table(f"Mass error by delay, {unit}", lambda score: score.mass_kg.overall * per_kg),
        table("Flow error by delay, kg/h", lambda score: score.flow_kg_h.overall, note),
    ]
