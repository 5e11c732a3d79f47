"""How the maps do on simulated processes: `python -m benchmarks.som_accuracy`.

Each model learns two hours at 1 Hz. It then scores the next day, and 30 minutes in which the oxygen
meter reads 0.25 too high: five times its noise, and inside its range wherever the load moves.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.som_processes import DAY_S, PROCESSES, wander
from detectors.som.delay_line import DelayLine
from detectors.som.distance import Matcher
from detectors.som.monitor import doubts
from detectors.som.scoring import Scorer
from detectors.som.settings import TrainSettings
from detectors.som.steps import to_steps
from detectors.som.training import train

TRAINING_ROWS, FAULT_ROWS, FAULT = 7200, 1800, 0.25
SEEDS = range(11, 16)


def scores(model, values):
    return list(map(Scorer(model).update, np.arange(float(len(values))), values, strict=True))


def errors_at_once(model, values):
    """What `Scorer` gives, far sooner, for a table with no gap or shutdown."""
    monitor, rows = model.monitor, np.arange(len(values))
    steps, _ = to_steps(rows * 1.0, model.scaling.apply(values), rows < 0, model.interval_s)
    inputs, counts = DelayLine(monitor.inputs, steps.width).read(steps, rows)
    doubt = doubts(counts, monitor.row_noise, monitor.full_counts)
    errors = Matcher(monitor.grid, monitor.spread).errors(inputs, doubt)
    assert np.allclose(errors[:100], [score.error for score in scores(model, values[:100])])
    return errors


def one_run(process, seed, method):
    columns = process(np.random.default_rng(seed), TRAINING_ROWS + DAY_S)
    learned, day = np.split(np.column_stack(list(columns.values())), [TRAINING_ROWS])
    times_s = np.arange(float(TRAINING_ROWS))
    model, _ = train(list(columns), times_s, learned, TrainSettings(method=method))
    held = model.monitor.hold.held_errors(np.arange(float(DAY_S)), errors_at_once(model, day))
    flagged = held > model.threshold
    spells = np.diff(np.flatnonzero(np.diff(flagged, prepend=False, append=False)))[::2]
    faulty = day[:FAULT_ROWS] + FAULT * np.array([name == "oxygen" for name in columns])
    causes = [score.causes for score in scores(model, faulty) if score.abnormal]
    named = sum(each[0] == "oxygen" for each in causes)
    return flagged.sum(), spells.max(initial=0), len(causes), named


def abnormality():
    print("| Process | Method | False rows a day | Longest spell, s | Fault found | Named first |")
    print("|---|---|---|---|---|---|")
    for process in PROCESSES:
        for method in ("auto", "hiirsalmi"):
            false, longest, found, named = np.array([one_run(process, s, method) for s in SEEDS]).T
            share = f"{named.sum() / found.sum():.0%}" if found.any() else "–"
            print(
                f"| {process.__name__} | {method} | {false.mean():,.0f} | {longest.max():,} "
                f"| {found.mean() / FAULT_ROWS:.0%} | {share} |"
            )


def forecast_error(seed, form, bend):
    """The emission follows the feed of 20 s before; the forecast looks 10 s ahead."""
    random, rows, horizon = np.random.default_rng(seed), TRAINING_ROWS + 1800, 10
    feed = wander(random, rows + 20, 30)
    emission = bend(feed[:-20]) + 0.1 * random.normal(size=rows)
    values = np.column_stack([emission, feed[20:], wander(random, rows, 30)])
    learned, later = np.split(values, [TRAINING_ROWS])
    settings = TrainSettings(target="emission", horizon_rows=horizon, form=form)
    model, _ = train(["emission", "feed", "other"], np.arange(len(learned)), learned, settings)
    forecasts = np.array([score.forecast for score in scores(model, later)])[:-horizon]
    truth, now = later[horizon:, 0], later[:-horizon, 0]
    return np.linalg.norm(forecasts - truth) / np.linalg.norm(now - truth)


def forecasts():
    print('\n| Emission | RMS over "no change": `mean` | `linear` |\n|---|---|---|')
    for name, bend in (("the feed", np.positive), ("the feed squared", np.square)):
        forms = ("mean", "linear")
        ratios = [np.mean([forecast_error(s, form, bend) for s in SEEDS]) for form in forms]
        print(f"| {name} |", *(f"{ratio:.2f} |" for ratio in ratios))


if __name__ == "__main__":
    abnormality()
    forecasts()
