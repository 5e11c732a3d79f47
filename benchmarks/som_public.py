"""How the maps do on public data: `python -m benchmarks.som_public --skab DIR --tennessee DIR`.

The data is not part of the project. Both flags are optional.

--skab       `data/` of GitHub waico/SKAB (Katser and Kozitsin), or some of its folders of runs.
             Each run's first rows are learned, and the rest is scored.
--tennessee  GitHub camaramm/tennessee-eastman-profBraatz (Downs and Vogel; Braatz's group).
             `d00` is learned. In the other `_te` runs, a fault begins after 160 rows.
"""

import argparse
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from detectors.som.scoring import Scorer
from detectors.som.training import train
from drivers.recording import Recording

TENNESSEE_STEP_S, TENNESSEE_INPUTS, TENNESSEE_FAULT_ROW = 180.0, 52, 160


def learn(values, step_s):
    names = [str(place) for place in range(values.shape[1])]
    return train(names, step_s * np.arange(len(values)), values).model


def flags(model, values):
    rows = values[:, [int(name) for name in model.columns]]
    scores = map(Scorer(model).update, model.interval_s * np.arange(len(rows)), rows, strict=True)
    return np.array([score.abnormal for score in scores])


def rises(flagged):
    return np.count_nonzero(np.diff(flagged.astype(int), prepend=0) > 0)


def skab(folder):
    runs = []
    for recording in map(Recording, sorted(folder.rglob("*.csv"))):
        if "anomaly" in (column.name for column in recording.columns):
            sensors = [c for c in recording.columns if c.name not in ("anomaly", "changepoint")]
            runs.append(recording.table([*sensors, recording.find("anomaly")]).values)
    print(f"| Rows learned, of {len(runs)} runs | F1 | False rows | Flag raised, a run |")
    print("|---|---|---|---|")
    for learned in (250, 400, 540):
        each = [flags(learn(run[:learned, :-1], 1.0), run)[learned:] for run in runs]
        flagged, faulty = np.hstack(each), np.hstack([run[learned:, -1] > 0 for run in runs])
        f1 = 2 * (flagged & faulty).sum() / (flagged.sum() + faulty.sum())
        raised = np.mean(list(map(rises, each)))
        print(f"| {learned} | {f1:.2f} | {flagged[~faulty].mean():.1%} | {raised:.1f} |")


def tennessee(folder):
    def read(path):
        values = np.loadtxt(path)
        return values if values.shape[1] == TENNESSEE_INPUTS else values.T

    model = learn(read(next(folder.glob("d00.*"))), TENNESSEE_STEP_S)
    print("| Fault | Rows flagged | Flag raised |\n|---|---|---|")
    for path in sorted(folder.glob("d??_te.*")):
        fault = int(path.name[1:3])
        flagged = flags(model, read(path))[TENNESSEE_FAULT_ROW if fault else 0 :]
        print(f"| {fault or 'none'} | {flagged.mean():.1%} | {rises(flagged)} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--skab", type=Path, metavar="DIR")
    parser.add_argument("--tennessee", type=Path, metavar="DIR")
    given = parser.parse_args()
    if not (given.skab or given.tennessee):
        parser.error("give --skab, --tennessee or both")
    if given.skab:
        skab(given.skab)
    if given.tennessee:
        tennessee(given.tennessee)
