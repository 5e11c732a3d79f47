"""What the change-detection benchmarks share."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from detectors.change.methods import pressure_detector
from drivers.simulated.bed import Bed

CHANGE_S = 223  # when Maslov (2012) added the particles


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def bed_changes(method, event, rate_hz, seed, after_s=150):
    """What a detector finds on a bed to which `event` happens."""
    bed = Bed(rate_hz, seed)
    before = bed.samples(round(CHANGE_S * rate_hz))
    event(bed)
    values = np.concatenate([before, bed.samples(round(after_s * rate_hz))])
    return pressure_detector(method, rate_hz).extend(np.arange(len(values)) / rate_hz, values)


def latency_s(findings, change_s):
    later = (found.detected_s - change_s for found in findings if found.detected_s >= change_s)
    return min(later, default=np.inf)


def latencies_in_words(latencies_s):
    """The median over all runs, and how many found nothing."""
    median, missed = np.median(latencies_s), int(np.isinf(latencies_s).sum())
    words = f"{median:.0f}" if np.isfinite(median) else "–"
    return f"{words} ({missed} missed)" if missed else words
