"""Speed and memory of the self-organizing maps, beside MiniSom: `python -m benchmarks.som`.

Needs the `benchmark` extra. Times are CPU time, on one BLAS thread.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from minisom import MiniSom

from detectors.som.grid import train_grid
from detectors.som.scoring import Scorer
from detectors.som.settings import TrainSettings
from detectors.som.training import train

LARGE_ROWS, LARGE_COLUMNS = 100_000, 50
_ROWS_A_WRITE = 5000  # a child starts with its parent's peak memory, so ours must stay small
_MINISOM_EPOCHS = (1, 2, 5, 10, 20, 50)


def process_data(rows, columns, seed=0):
    """Three hidden drivers, seen through curved meters with noise. Columns have deviation 1."""
    mixing = np.random.default_rng(0).normal(size=(3, columns))
    random = np.random.default_rng(seed + 1)
    values = np.tanh(random.normal(size=(rows, 3)) @ mixing / 2)
    values += 0.1 * random.normal(size=values.shape)
    return (values - values.mean(axis=0)) / values.std(axis=0)


def cpu_s(work, *arguments):
    started = time.process_time()
    result = work(*arguments)
    return time.process_time() - started, result


def map_errors(rows, codebook, shape):
    """Mean distance to the nearest node; share of rows whose two nearest are not neighbours."""
    squares = (rows**2).sum(axis=1)[:, None] - 2 * rows @ codebook.T + (codebook**2).sum(axis=1)
    down, across = np.divmod(np.argsort(squares, axis=1)[:, :2], shape[1])
    apart = np.maximum(np.ptp(down, axis=1), np.ptp(across, axis=1)) > 1
    return np.sqrt(squares.min(axis=1).clip(0)).mean(), apart.mean()


def train_minisom(rows, shape, epochs):
    som = MiniSom(*shape, rows.shape[1], random_seed=0)
    som.pca_weights_init(rows)
    som.train(rows, epochs * len(rows), random_order=True)
    return som.get_weights().reshape(-1, rows.shape[1])


def beside_minisom(rows, columns, shape):
    """MiniSom, with its defaults, gets more epochs until it is as good or 50 times as slow."""
    data = process_data(rows, columns)
    ours_s, grid = min((cpu_s(train_grid, data, shape) for _ in range(3)), key=lambda run: run[0])
    our_error, our_folds = map_errors(data, grid.codebook, shape)
    case = f"{rows:,} × {columns}, {shape[0]} × {shape[1]}"
    print(f"| {case} | cfbmon | {ours_s:.3f} | 1 | {our_error:.3f} | {our_folds:.1%} |")
    for epochs in _MINISOM_EPOCHS:
        took_s, codebook = cpu_s(train_minisom, data, shape, epochs)
        error, folds = map_errors(data, codebook, shape)
        ratio, quality = took_s / ours_s, f"{error:.3f} | {folds:.1%}"
        print(f"| | MiniSom, epochs: {epochs} | {took_s:.3f} | {ratio:.0f} | {quality} |")
        if error <= our_error or ratio > 50:
            break


def write_large(path, missing_share):
    with path.open("w") as file:
        print("time_s", *(f"v{k}" for k in range(LARGE_COLUMNS)), sep=",", file=file)
        for start in range(0, LARGE_ROWS, _ROWS_A_WRITE):
            values = process_data(_ROWS_A_WRITE, LARGE_COLUMNS, seed=start)
            values[np.random.default_rng(start).random(values.shape) < missing_share] = np.nan
            table = np.column_stack([start + np.arange(_ROWS_A_WRITE), values])
            np.savetxt(file, table, fmt="%.7g", delimiter=",")


def whole_process(label, *arguments):
    command = [sys.executable, "-m", "agent.cli", "som", *map(str, arguments)]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, command
    print(f"| {label} | {usage.ru_utime + usage.ru_stime:.1f} | {usage.ru_maxrss / 1024:.0f} |")


def large_table():
    print(f"| {LARGE_ROWS:,} rows of {LARGE_COLUMNS}, whole process | CPU s | Peak MiB |")
    print("|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        table, model = Path(name, "table.csv"), Path(name, "model.som")
        write_large(table, missing_share=0)
        whole_process("train", "train", table, "--out", model)
        whole_process("score", "score", model, table, "--out", Path(name, "scores.csv"))
        write_large(table, missing_share=0.02)
        whole_process(
            "train, a forecast, 2 % missing", "train", table, "--out", model, "--target", "v0"
        )


def live_step(columns):
    values, times_s = process_data(7200, columns), np.arange(7200.0)
    names = [f"v{k}" for k in range(columns)]
    scorer = Scorer(train(names, times_s, values, TrainSettings(target="v0", limit=5)).model)
    faulty = values + 10 * (np.arange(columns) == 1)
    holed = np.where(np.random.default_rng(0).random(values.shape) < 0.05, np.nan, values)
    costs_s = [
        cpu_s(list, map(scorer.update, times_s[:2000], rows, strict=True))[0]
        for rows in (values, faulty, holed)
    ]
    print(f"| {columns} |", *(f"{cost_s / 2000 * 1e6:.0f} |" for cost_s in costs_s))


def main():
    large_table()
    print("\n| Inputs | µs a normal row | Abnormal | 5 % of cells missing |\n|---|---|---|---|")
    for columns in (5, 20, 50):
        live_step(columns)
    print("\n| Data, map | Trainer | CPU s | Times ours | Quantization error | Topographic error |")
    print("|---|---|---|---|---|---|")
    for case in [(600, 20, (10, 10)), (5000, 8, (15, 15)), (20_000, 50, (20, 20))]:
        beside_minisom(*case)


if __name__ == "__main__":
    main()
