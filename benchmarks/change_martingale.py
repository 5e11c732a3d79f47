"""Wang's (2017) experiments: precision and recall against α, and against a fixed window.

Each stream is a machine's vibration in six states of uneven length: a tone in noise, whose
size and offset change with the state. A finding is true if it is the first within 500 samples.
"""

import numpy as np

from benchmarks.change_trials import heading, row
from detectors.change.martingale import Martingale

SEEDS = range(20)
REACH = 500
STATES = ((1.0, 0.0), (2.0, 0.0), (2.0, 4.0), (4.0, 4.0), (4.0, -4.0), (8.0, -4.0))  # size, offset


def stream(seed):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(1500, 7000, len(STATES))
    size, offset = np.repeat(STATES, lengths, axis=0).T
    wave = np.sin(0.9 * np.arange(len(size))) + 0.7 * rng.standard_normal(len(size))
    return offset + size * wave, lengths.cumsum()[:-1]


def figures(**settings):
    delays, declared, true = [], 0, 0
    for seed in SEEDS:
        values, changes = stream(seed)
        found = Martingale(seed=seed, **settings).extend(np.arange(float(len(values))), values)
        times = np.array([change.detected_s for change in found])
        firsts = [min(times[times >= at] - at, default=np.inf) for at in changes]
        delays += [delay for delay in firsts if delay < REACH]
        declared, true = declared + len(times), true + len(changes)
    precision, recall = len(delays) / max(declared, 1), len(delays) / true
    f1 = 2 * len(delays) / (declared + true)
    return *(f"{x:.2f}" for x in (precision, recall, f1)), f"{np.median(delays):.0f}"


def main():
    columns = ("Precision", "Recall", "F1", "Median delay, samples")
    heading("Growing window, adaptive threshold", "α", *columns)
    for alpha in (0.92, 1.84, 2.5, 3.0, 4.15, 5.0):
        row(alpha, *figures(alpha=alpha))
    heading("Threshold fixed at 7", "Window", *columns)
    row("Growing", *figures(threshold=7))
    row("Growing, with no floor", *figures(threshold=7, floor=1e-300))
    for window in (100, 300, 1000, 3000, 5000, 7000):
        row(f"Fixed, {window}", *figures(threshold=7, growing=False, window=window))


if __name__ == "__main__":
    main()
