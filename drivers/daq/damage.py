"""Finds numbers that lost or gained characters on the wire, yet still read as numbers."""

import re

import numpy as np

from drivers.daq.protocol import Floats

CONTEXT = 64  # earlier numbers that a new one is compared with
FEWEST = 8  # fewer numbers than this show no pattern
FIXED_SHARE = 0.85  # of numbers with the same decimals, for a format to count as fixed
JUMP_STEPS = 7  # times the upper quartile of the steps: 8 σ, were they Gaussian
JUMP_DIGITS = 10  # and this many of the last digit, so that a quiet signal may flicker
ZEROS = bytes.maketrans(b"123456789", b"0" * 9)


class ColumnCheck:
    """Learns the usual format and step size of one column."""

    def __init__(self) -> None:
        self._texts: list[bytes] = []
        self._values: Floats = np.empty(0)

    def damaged(self, texts: list[bytes], values: Floats) -> tuple[set[int], bool]:
        """The damaged rows, and whether only the next row can tell about the last one."""
        known = len(self._texts)
        texts, values = self._texts + texts, np.concatenate((self._values, values))
        if len(texts) < FEWEST:
            return set(), False
        jumps, undecided = _lone_jumps(texts, values)
        rows = {row - known for row in (*jumps, *_short_of_decimals(texts)) if row >= known}
        return rows, undecided

    def remember(self, texts: list[bytes], values: Floats) -> None:
        """Includes damaged rows, or a new format could never be learned."""
        self._texts = (self._texts + texts[-CONTEXT:])[-CONTEXT:]
        self._values = np.concatenate((self._values, values[-CONTEXT:]))[-CONTEXT:]


def _decimals(text: bytes) -> int:
    return len(text.partition(b".")[2])


def _short_of_decimals(texts: list[bytes]) -> list[int]:
    usual = sorted(map(_decimals, texts[:5]))[2]
    if not usual:
        return []
    joined = b" ".join(texts) + b" "
    share = joined.translate(ZEROS).count(b"." + b"0" * usual + b" ") / len(texts)
    # Only a trailing zero proves the format fixed: many printers leave such zeros out.
    if not FIXED_SHARE <= share < 1 or not re.search(rb"\.\d{%d}0 " % (usual - 1), joined):
        return []
    return [row for row, text in enumerate(texts) if _decimals(text) < usual and text[-1:] <= b"9"]


def _lone_jumps(texts: list[bytes], values: Floats) -> tuple[list[int], bool]:
    """Rows far from both neighbours, which agree, and written longer or shorter than they."""
    steps = np.abs(values[1:] - values[:-1])
    quartile = 3 * len(steps) // 4
    if np.count_nonzero(steps >= steps.max() / JUMP_STEPS) >= len(steps) - quartile:
        return [], False  # the usual case, told without sorting
    limit = JUMP_STEPS * float(np.sort(steps)[quartile])
    limit = max(limit, JUMP_DIGITS * 10.0 ** -max(map(_decimals, texts[:5])))
    rows, undecided = [], False
    for row in (np.flatnonzero(steps > limit) + 1).tolist():
        lengths = {len(text) for text in texts[row - 1 : row + 2]}
        if len(lengths) == 1:
            continue
        if row == len(steps):
            undecided = True
        elif steps[row] > limit and abs(values[row + 1] - values[row - 1]) < steps[row] / 2:
            rows.append(row)
    return rows, undecided
