"""Finds lost samples from a counter column."""

import numpy as np

from drivers.daq.protocol import Floats
from drivers.daq.settings import CounterKind

# Where counters wrap: at a word's width, or at a number of digits.
MODULI = np.array(sorted([2.0**bits for bits in range(7, 33)] + [10.0**n for n in range(2, 10)]))
WRAP_STEPS = 16  # a fall that needs more lost samples than this to be a wrap is a restart
KEPT_STEPS = 256  # to learn a time counter's usual step; the configured rate may be wrong
FEWEST_STEPS = 4


class SampleCounter:
    def __init__(self, kind: CounterKind) -> None:
        self._counts_time = kind != "sequence"
        self._last: float | None = None
        self._steps: Floats = np.empty(0)

    def losses(self, counts: Floats) -> dict[int, int | None]:
        """How many samples are missing before which rows; None where the counter restarted."""
        if self._last is None:
            self._last = float(counts[0])
            later = self.losses(counts[1:]) if len(counts) > 1 else {}
            return {row + 1: lost for row, lost in later.items()}
        steps = counts - np.concatenate(([self._last], counts[:-1]))
        self._last = float(counts[-1])
        usual, least, most = self._usual_step(steps)
        odd = np.flatnonzero((steps < least) | (steps > most))
        losses = {int(row): _lost(float(steps[row]), usual, most) for row in odd}
        return {row: lost for row, lost in losses.items() if lost != 0}

    def _usual_step(self, steps: Floats) -> tuple[float, float, float]:
        """The usual step, and the least and the most that mean no loss."""
        if not self._counts_time:
            return 1, 1, 1
        known = np.concatenate((self._steps, steps))[-KEPT_STEPS:]
        self._steps = known
        # Half a step of jitter, and one tick of rounding.
        most = 1.5 * float(np.sort(known)[len(known) // 2]) + 1
        regular = known[(known >= 0) & (known <= most)]
        if len(regular) < FEWEST_STEPS or not regular.any():
            return 1, 0, np.inf
        return float(regular.mean()), 0, most


def _lost(step: float, usual: float, most: float) -> int | None:
    if step < 0:
        wider = MODULI[-step < MODULI]
        step += wider[0] if len(wider) else np.inf
        if step > WRAP_STEPS * most or step == np.inf:
            return None
    if not 0 < step < MODULI[-1]:
        return None
    return 0 if step <= most else max(round(step / usual) - 1, 0)
