"""What the mass-flow methods cost, and how `cfbmon replay` scales. Exits 1 if a bar is missed."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from agent.compare.runs import run_method
from detectors.massflow.methods import METHODS
from drivers.simulated.hopper import Hopper, record

SAMPLES = 50_000
MANN_WHITNEY_BAR_US = 300
REPLAY_BAR_S = 3
REPEATS = 3  # of a short replay; the least counts, since a busy machine only adds time
TIME_RATIO_BAR = 11  # for ten times the samples, with a tenth for a shared machine
MEMORY_RATIO_BAR = 1.1

# A child inherits its parent's peak memory in getrusage, so it reports its own.
REPLAY = """
import sys, time
from agent.cli import main
status = main(sys.argv[1:])
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.process_time(), int(peak.split()[1]) / 1024)
sys.exit(status)
"""


def replay(method, times_s, readings_kg):
    """Processor seconds, wall seconds and peak MiB of the whole process."""
    with tempfile.TemporaryDirectory() as folder:
        path, table = Path(folder, "hopper.csv"), np.column_stack((times_s, readings_kg))
        np.savetxt(path, table, "%.3f", ",", header="time_s,weight_kg", comments="")
        arguments = ["replay", path, "--scale", "weight_kg", "--out", Path(folder, "out")]
        arguments += ["--method", method]
        started_s = time.perf_counter()
        printed = subprocess.check_output([sys.executable, "-c", REPLAY, *arguments], text=True)
        wall_s = time.perf_counter() - started_s
    cpu_s, peak_mib = map(float, printed.splitlines()[-1].split())
    return cpu_s, wall_s, peak_mib


def main():
    hopper = record(Hopper(seed=1), 10 * SAMPLES)
    long = hopper["time_s"], hopper["reading_kg"]
    short = [values[:SAMPLES] for values in long]

    print(f"µs of processor time a sample, over {SAMPLES:,} samples at 1 Hz")
    print(f"{'method':<16}{'no delay':>10}{'10 s':>8}")
    costs_us = {}
    for name in METHODS:
        costs_us[name] = [1e6 * run_method(name, delay_s, *short).cost_s for delay_s in (0, 10)]
        print(f"{name:<16}{costs_us[name][0]:>10.0f}{costs_us[name][1]:>8.0f}", flush=True)

    print("\ncfbmon replay, as a whole process")
    print(f"{'method':<16}{'samples':>9}{'processor, s':>14}{'wall, s':>9}{'peak, MiB':>11}")
    turns = [(replay("auto", *short), replay("moving-average", *short)) for _ in range(REPEATS)]
    auto, average = np.min(turns, axis=0)
    auto_long = replay("auto", *long)
    runs = ("auto", 1, auto), ("moving-average", 1, average), ("auto", 10, auto_long)
    for method, times, figures in runs:
        print("{:<16}{:>9,}{:>14.1f}{:>9.1f}{:>11.1f}".format(method, times * SAMPLES, *figures))

    time_ratio, _, memory_ratio = auto_long / auto
    bars = [
        ("mann-whitney, µs a sample", max(costs_us["mann-whitney"]), MANN_WHITNEY_BAR_US),
        (f"replay of {SAMPLES:,} samples, processor s", auto[0], REPLAY_BAR_S),
        ("the same with moving-average", average[0], auto[0]),
        ("ten times the samples: times the time", time_ratio, TIME_RATIO_BAR),
        ("ten times the samples: times the memory", memory_ratio, MEMORY_RATIO_BAR),
    ]
    print()
    for label, value, bar in bars:
        print(f"{'ok' if value <= bar else 'MISS':<5}{label}: {value:.3g}, at most {bar:.3g}")
    return int(any(value > bar for _, value, bar in bars))


if __name__ == "__main__":
    sys.exit(main())
