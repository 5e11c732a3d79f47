"""Speed and memory of reading long recordings: `python -m benchmarks.recordings`."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

RATE_HZ = 5000
PRESSURE_ROWS = 3_800_000
MEMORY_ROWS = (1_000_000, 10_000_000)
_ROWS_A_WRITE = 50_000  # a child starts with its parent's peak memory, so ours must stay small
_READ_ONLY = """
import sys
from drivers.recording import Recording
recording = Recording(sys.argv[1])
rows = sum(len(chunk.times_s) for chunk in recording.chunks([recording.find("dp")]))
assert rows == int(sys.argv[2]), rows
"""


class Cost(NamedTuple):
    cpu_s: float
    wall_s: float
    peak_mib: float


def plain(time_s: float, dp_pa: float) -> str:
    return f"{time_s:.10g},{dp_pa:.10g}\n"


def european(time_s: float, dp_pa: float) -> str:
    minute, second = divmod(time_s, 60)
    return "14.03.2024 " + f"10:{minute:02.0f}:{second:07.4f};{dp_pa:.3f}\n".replace(".", ",")


def write(path: Path, rows: int, header: str, line: Callable[[float, float], str]) -> None:
    noise = np.random.default_rng(0)
    with path.open("w") as file:
        file.write(header + "\n")
        for first in range(0, rows, _ROWS_A_WRITE):
            times_s = np.arange(first, min(rows, first + _ROWS_A_WRITE)) / RATE_HZ
            dp_pa = 3000 + 80 * np.sin(4 * np.pi * times_s) + noise.normal(0, 30, len(times_s))
            file.writelines(map(line, times_s.tolist(), dp_pa.tolist(), strict=False))


def run(*arguments: object) -> Cost:
    began_s = time.monotonic()
    command = [sys.executable, *map(str, arguments)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command)
    return Cost(usage.ru_utime + usage.ru_stime, time.monotonic() - began_s, usage.ru_maxrss / 1024)


def show(case: str, rows: int, cost: Cost) -> None:
    figures = f"{cost.cpu_s:.1f} | {cost.wall_s:.1f} | {cost.peak_mib:.0f}"
    print(f"| {case} | {rows:,} | {figures} |", flush=True)


def main() -> None:
    print("| Case | Rows | CPU, s | Wall, s | Peak memory, MiB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "pressure.csv")
        replay = ("-m", "agent.cli", "replay", path, "--pressure", "dp", "--out", f"{folder}/out")
        for rows in sorted((PRESSURE_ROWS, *MEMORY_ROWS)):
            write(path, rows, "time_s,dp", plain)
            show("`replay --pressure`, plain", rows, run(*replay))
            if rows == PRESSURE_ROWS:
                show("Reading alone, plain", rows, run("-c", _READ_ONLY, path, rows))
        write(path, PRESSURE_ROWS, "Zeit;dp", european)
        cost = run("-c", _READ_ONLY, path, PRESSURE_ROWS)
        show("Reading alone, dates and decimal commas", PRESSURE_ROWS, cost)


if __name__ == "__main__":
    main()
