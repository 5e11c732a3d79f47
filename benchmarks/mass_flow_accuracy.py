"""Every mass-flow method on the simulated hopper, whose truth is known.

python -m benchmarks.mass_flow_accuracy [--seeds N] [--methods NAME ...] [--delay SECONDS]
python -m benchmarks.mass_flow_accuracy --troubles [NAME ...]     # only the table of troubles
"""

import argparse
from collections import Counter

import numpy as np

from benchmarks.hopper_scenarios import RUNNING, TROUBLES, run
from benchmarks.plain_line import plain_flows_kg_h
from detectors.massflow.methods import METHODS, create_estimator

WARM_UP_S = 300
TRADE_SAMPLES, TRADE_SAMPLE_S = 30, 60
# An event counts as found if it is declared within so many seconds.
DEADLINES_S = {
    "refill_start": 10,
    "refill_end": 15,
    "blockage": 40,
    "flow_change": 60,
    "screw_change": 180,
}


def flow_error(truth, estimates):
    """The mean absolute error of every row, held ones too, as a share of the mean flow."""
    warm = truth["time_s"] > WARM_UP_S
    errors = np.abs(estimates["flow_kg_h"] - truth["flow_kg_h"])
    return errors[warm].mean() / truth["flow_kg_h"][warm].mean()


def trade_figure(truth, estimates):
    """Two sigma of the error over 30 one-minute samples, averaged over the run's half hours."""
    size = TRADE_SAMPLES * TRADE_SAMPLE_S
    halves = (len(truth["time_s"]) - WARM_UP_S) // size
    true, told = (
        flows[WARM_UP_S:][: halves * size].reshape(halves, TRADE_SAMPLES, -1).mean(axis=2)
        for flows in (truth["flow_kg_h"], estimates["flow_kg_h"])
    )
    return np.mean(2 * (told - true).std(axis=1, ddof=1) / true.mean(axis=1))


def total_error(truth, estimates):
    warm = truth["time_s"] > WARM_UP_S
    return abs(np.ptp(estimates["total_kg"][warm]) / np.ptp(truth["total_kg"][warm]) - 1)


def count_events(truth, estimates):
    """Counts by kind of the true events, those found in time, and findings that match none."""
    counts = Counter()
    for kind, deadline_s in DEADLINES_S.items():
        true = [time_s for time_s, happened in truth["events"] if happened == kind]
        found = [finding.detected_s for finding in estimates.findings if finding.kind == kind]
        for time_s in true:
            late_s = [x - time_s for x in found if -2 <= x - time_s <= 4 * deadline_s]
            counts[kind, "true"] += 1
            counts[kind, "found"] += bool(late_s) and late_s[0] <= deadline_s
            counts[kind, "false"] -= bool(late_s)
        counts[kind, "false"] += len(found)
    return counts


def row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def header(*titles):
    print()
    row(*titles)
    print("|---|" + "--:|" * (len(titles) - 1))


def percent(shares):
    return f"{100 * np.mean(shares):.2f}"


def measure(method, delay_s, recordings):
    """Prints the method's row of flow errors, and returns its row of everything else."""
    runs = {
        name: [
            (t, run(create_estimator(method, delay_s), t["time_s"], t["reading_kg"])) for t in ts
        ]
        for name, ts in recordings.items()
    }
    pairs = [pair for name in runs for pair in runs[name]]
    row(
        f"`{method}`",
        *(percent([flow_error(*pair) for pair in runs[name]]) for name in runs),
        percent([trade_figure(*pair) for pair in runs["steady"]]),
    )
    covered = [np.abs(e["flow_kg_h"] - t["flow_kg_h"]) <= 2 * e["flow_sd_kg_h"] for t, e in pairs]
    counts = Counter()
    for name in runs:
        for pair in runs[name]:
            counted = count_events(*pair)
            # A blockage ends in a real change of flow, and a load step changes a screw's speed.
            unlisted = {"blockages": "flow_change", "load steps": "screw_change"}.get(name)
            counts.update({key: n for key, n in counted.items() if key[0] != unlisted})
    return (
        f"`{method}`",
        percent([total_error(*pair) for pair in pairs]),
        f"{100 * np.concatenate(covered).mean():.0f}",
        *(f"{counts[k, 'found']}/{counts[k, 'true']}, {counts[k, 'false']}" for k in DEADLINES_S),
    )


def compare_methods(methods, delay_s, seeds):
    recordings = {name: [rig.record(seed) for seed in seeds] for name, rig in RUNNING.items()}
    print(f"Mean absolute flow error, % of the mean flow, over {len(seeds)} seeds")
    header("Method", *RUNNING, "2σ, 30 × 1 min")
    rows = [measure(method, delay_s, recordings) for method in methods]
    print("\nAll scenarios together. Events: found in time / true, then false findings")
    events = (f"`{kind}` in {seconds} s" for kind, seconds in DEADLINES_S.items())
    header("Method", "Total off, %", "Within 2 sd, %", *events)
    for cells in rows:
        row(*cells)
    print()


def under_trouble(truths, delay_s, with_speed):
    """The cells of `auto` and the plain line, for one trouble."""
    errors, lines, good, covered, totals = [], [], [], [], []
    for truth in truths:
        speeds = truth["speed_reading"] if with_speed else None
        told = run(create_estimator("auto", delay_s), truth["time_s"], truth["reading_kg"], speeds)
        flows = plain_flows_kg_h(truth, with_speed)
        lines.append([flow_error(truth, {"flow_kg_h": flow}) for flow in flows])
        errors.append(flow_error(truth, told))
        good.append(told.good[truth["time_s"] > WARM_UP_S].mean())
        near = np.abs(told["flow_kg_h"] - truth["flow_kg_h"]) <= 2 * told["flow_sd_kg_h"]
        covered += near[told.good].tolist()
        totals.append(told["total_kg"][-1] / np.ptp(truth["total_kg"]) - 1)
    return (
        f"{100 * np.mean(errors):.1f}",
        f"{100 * np.mean(lines, axis=0).min():.1f}",
        f"{100 * np.mean(good):.0f}",
        f"{100 * np.mean(covered or [np.nan]):.0f}",
        f"{100 * max(totals, key=abs):+.1f}",
    )


def compare_troubles(names, delay_s, seeds):
    print(f"`auto` under trouble, over {len(seeds)} seeds, in %: weight alone / with speed")
    header(
        "Trouble", "Flow error", "Of a plain line", "Good", "Of those within 2 sd", "Worst total"
    )
    for name in names:
        truths = [TROUBLES[name].record(seed) for seed in seeds]
        both = (under_trouble(truths, delay_s, with_speed) for with_speed in (False, True))
        row(name, *map(" / ".join, zip(*both, strict=True)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--delay", type=float, default=0.0)
    parser.add_argument("--troubles", nargs="*", metavar="NAME", help=", ".join(TROUBLES))
    given = parser.parse_args()
    if unknown := set(given.troubles or ()) - set(TROUBLES):
        parser.error(f"there is no trouble {unknown.pop()!r}; choose from {', '.join(TROUBLES)}")
    seeds = range(1, given.seeds + 1)
    if given.troubles is None:
        compare_methods(given.methods, given.delay, seeds)
    compare_troubles(given.troubles or TROUBLES, given.delay, seeds)


if __name__ == "__main__":
    main()
