"""From the wire's numbers to a channel's unit, and which samples cannot be trusted."""

import numpy as np

from drivers.daq.models import MODELS, ProtocolName
from drivers.daq.protocol import Floats
from drivers.daq.settings import DaqChannel
from drivers.readings import Block, Fault, FaultKind
from drivers.scaling import MEASURING_MA as MEASURING_MA  # released under this module's name
from drivers.scaling import ROUNDING as ROUNDING
from drivers.scaling import Limit as Limit
from drivers.scaling import scaled

# Between two clipped peaks, and on the way to a dead loop's level, values look fine but mislead.
LEAD_S, LINGER_S = 0.25, 1.0

# A clipped signal piles up on one value at its edge, where an unclipped one thins out.
PILE_WINDOW = 256  # samples looked at, at the least
PILE_SHARE = 0.02  # of them on that value
PILE_FEWEST = 8
PILE_LEVELS = 16  # a coarser signal has many samples on every value
PILE_NEIGHBOURS = 4  # the pile is more than twice as high as this many next values together


class Scaling:
    """value = gain × wire + zero"""

    def __init__(self, channel: DaqChannel, protocol: ProtocolName) -> None:
        ma = 1000 / channel.shunt_ohm if channel.shunt_ohm else 1  # for one unit of the signal
        self.gain, self.zero = channel.through_loop(channel.scale * ma, channel.offset * ma)
        self._earlier: Floats = np.empty(0)
        self._fault, self._fault_until_s = "", -np.inf
        clips = {-1: channel.clip_low, 1: channel.clip_high}
        self.limits, saturation = channel.loop_limits()  # the gravest first
        self.limits += [limit for limit in saturation if clips[limit.sign] is None]
        for sign, level in clips.items():
            if level is not None:
                fault = _clipped(f" at {level:g} {channel.unit}; the sensor's range is too small")
                self.limits.append(Limit(level, sign, fault))
        if protocol in MODELS:
            fault = _clipped(f" at the DAQ's {channel.range_v:g} V limit; check wiring and range")
            low, high = sorted(self.gain * v for v in MODELS[protocol].rails_v(channel.range_v))
            self.limits += [Limit(low + self.zero, -1, fault), Limit(high + self.zero, 1, fault)]

    def to_wire(self, values: Floats) -> Floats:
        return (values - self.zero) / self.gain

    def blocks(self, times_s: Floats, wire: Floats, after_gap: bool) -> list[Block]:
        """One block, or up to three: the span of the bad samples, with a margin, is faulty."""
        values = scaled(wire, self.gain, self.zero)
        first = 0
        if faults := self._faults(values):
            bad_s = times_s[np.logical_or.reduce(list(faults.values()))]
            if times_s[0] > self._fault_until_s:
                first = int(np.searchsorted(times_s, bad_s[0] - LEAD_S))
            self._fault, self._fault_until_s = next(iter(faults)), float(bad_s[-1]) + LINGER_S
            values = np.nan_to_num(values)
        elif times_s[0] > self._fault_until_s:
            return [Block(times_s, values, after_gap)]
        end = int(np.searchsorted(times_s, self._fault_until_s, side="right"))
        parts = ((0, first, ""), (first, end, self._fault), (end, len(values), ""))
        return [
            Block(times_s[a:b], values[a:b], after_gap and a == 0, fault)
            for a, b, fault in parts
            if a < b
        ]

    def _faults(self, values: Floats) -> dict[str, np.ndarray]:
        """Each fault that occurs, with a mask of its samples."""
        faults: dict[str, np.ndarray] = {}
        low, high = float(values.min()), float(values.max())
        if np.isnan(low):
            faults["the DAQ sends no number for it; check the sensor"] = np.isnan(values)
            low, high = -np.inf, np.inf
        for limit in self.limits:
            sign, fault, edge = limit.sign, limit.fault, limit.edge(self.gain)
            if max(sign * low, sign * high) >= edge and (mask := sign * values >= edge).any():
                faults[fault] = mask | faults.get(fault, False)
        if not faults and (piles := self._piles(values)) and (mask := np.isin(values, piles)).any():
            faults[_clipped(": many samples sit on its extreme; check the sensor's range")] = mask
        return faults

    def _piles(self, values: Floats) -> list[float]:
        """Where the signal is clipped, if no limit says so."""
        self._earlier = np.concatenate((self._earlier, values[-PILE_WINDOW:]))[-PILE_WINDOW:]
        # The newest samples show clipping that has just begun, and all of them, that of peaks.
        return _piles(self._earlier) + (_piles(values) if len(values) > PILE_WINDOW else [])


def _clipped(how: str) -> Fault:
    return Fault(FaultKind.RANGE, f"clipped{how}")


def _piles(values: Floats) -> list[float]:
    enough = max(PILE_FEWEST, PILE_SHARE * len(values))
    if all(np.count_nonzero(values == edge) < enough for edge in (values.min(), values.max())):
        return []
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < PILE_LEVELS:
        return []
    return [
        float(level)
        for level, inward in ((levels[0], counts), (levels[-1], counts[::-1]))
        if inward[0] >= max(enough, 2 * int(inward[1 : 1 + PILE_NEIGHBOURS].sum()))
    ]
