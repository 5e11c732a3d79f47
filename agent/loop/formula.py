"""A signal that is worked out from other channels, within the step and from nothing else."""

import dataclasses
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from agent.formulas import Formula, UndefinedError
from agent.loop.channel import USABLE, Channel, Source
from agent.loop.freshness import Freshness
from agent.loop.settings import FormulaSettings, SignalSettings
from agent.loop.signal import SignalChannel
from agent.loop.step import Inputs, Output, Row, Sample
from agent.values import Event, Quality, worst
from agent.wording import figure
from detectors.change.features import Features
from drivers.source import Meaning

_QUANTITIES = {  # by role
    "scale": ("flow_kg_h", "flow_sd_kg_h", "mass_kg", "total_kg"),
    "pressure": (*Features._fields, "fluctuation_share", "frequency_share"),
    "signal": ("value",),
}
_SAME_S = 1e-6


def operand_names(channel: str, role: str) -> list[str]:
    """What a formula may call this channel's numbers."""
    bare = [channel] if role == "signal" else []
    return [*bare, *(f"{channel}.{quantity}" for quantity in _QUANTITIES[role])]


class FormulaChannel(SignalChannel):
    """It has the worst quality and the greatest age of its inputs, as their states show them.

    It raises no alarm for having no value: an input that is lost has its own.
    """

    def __init__(
        self,
        name: str,
        settings: FormulaSettings,
        formula: Formula,
        constants: Mapping[str, float],
        unit: str = "",
        label: str = "",
    ) -> None:
        own = dataclasses.replace(SignalSettings.of(settings), detect_frozen=False)
        super().__init__(Source(name, "", name, Freshness()), own, unit, label)
        self._formula, self._definition = formula, settings
        self._constants = {name: constants[name] for name in formula.names if name in constants}
        self.operands = [name for name in formula.names if name not in constants]
        self._inputs: list[tuple[str, Channel, str]] = []  # an operand, its channel and quantity
        self._age_s: float | None = None
        self._lost_device = ""  # of an input that has no value
        self._stored: tuple[float, float, Quality] | None = None  # what the last row was made of

    @property
    def needs(self) -> list[str]:
        return [operand.partition(".")[0] for operand in self.operands]

    def follow(self, channels: Mapping[str, Channel]) -> None:
        """Call it in order of dependence, since what it means depends on what its inputs mean."""
        self._inputs = [
            (operand, channels[name], operand.partition(".")[2] or "value")
            for operand, name in zip(self.operands, self.needs, strict=True)
        ]
        meanings = [channel.unlabelled for _, channel, _ in self._inputs]
        text, plausible = "".join(self._definition.formula.split()), self._definition.plausible
        digest = zlib.crc32(repr((text, plausible, self._constants, meanings)).encode())
        self.meaning = Meaning(f"formula {digest:08x}", ("float64",), 1, 0, self.unit)
        self.coding = f"{self.meaning.origin} {self.unit}"

    def step(self, now_s: float, inputs: Inputs, out: Output) -> None:
        samples = out.samples[self.name] = []
        states = [_state(channel, now_s, out) for _, channel, _ in self._inputs]
        ages_s = [state.age_s for state in states]
        self._age_s = None if None in ages_s else max(ages_s, default=0.0)
        try:
            self.value = self._evaluate(states)
        except UndefinedError as error:
            self.quality, self.freshness.fault, self._stored = Quality.INVALID, str(error), None
        else:
            self.quality, self.freshness.fault = worst(state.quality for state in states), ""
            measured_s = sum(now_s - age_s for age_s in ages_s) if ages_s else now_s // 1
            if self._is_news(measured_s):
                self._give(now_s, samples, out)
        if self.quality in USABLE:
            self._judge(self._limits, "value", self.value, self.unit, out)
        else:
            self._lose(now_s, samples)
            unusable = (c.name for _, c, _ in self._inputs if c.name in out.conditions.unknown)
            self._lost_device = out.conditions.unknown.get(next(unusable, ""), "")

    def explain(self, now_s: float, problems: Mapping[str, str], out: Output) -> None:
        out.conditions.unknown[self.name] = self._lost_device

    def _common_state(self, now_s: float) -> dict[str, Any]:
        own = {"age_s": self._age_s, "formula": " ".join(self._definition.formula.split())}
        return super()._common_state(now_s) | own

    def _evaluate(self, states: list[Any]) -> float:
        numbers = dict(self._constants)
        for (operand, channel, quantity), state in zip(self._inputs, states, strict=True):
            if state.quality is Quality.INVALID or state.age_s is None:
                raise UndefinedError(f"no value from {channel.name}")
            # The state has the test flow of a loop check. Only the channel knows of gaps.
            shown = channel.role != "pressure" or quantity not in Features._fields
            number = getattr(state, quantity) if shown else channel.quantities()[quantity]
            if number is None or not math.isfinite(number):
                raise UndefinedError(f"no value for {operand}")
            numbers[operand] = number
        value = float(self._formula.evaluate(numbers)) + 0.0  # and never -0
        low, high = self._definition.plausible or (-math.inf, math.inf)
        if not low <= value <= high:
            raise UndefinedError(f"{figure(value)} is not plausible")
        return value

    def _is_news(self, measured_s: float) -> bool:
        """A step may be quicker than the inputs, and repeats would mislead the detectors."""
        last, self._stored = self._stored, (measured_s, self.value, self.quality)
        return not last or abs(measured_s - last[0]) > _SAME_S or last[1:] != self._stored[1:]

    def _give(self, now_s: float, samples: list[Sample], out: Output) -> None:
        if self.quality in USABLE:
            self._told_unknown = False
            samples.append((now_s, self.value))
        if self.quality is not Quality.GOOD:
            self.watches.gap()
        elif self.watches:
            self.watches.take_samples(np.array([now_s]), np.array([self.value]), out)
        row = (now_s, self.value, float(self.watches.score), self.quality)
        out.rows.append(Row("signals", self.name, row))


def _state(channel: Channel, now_s: float, out: Output) -> Any:
    if channel.name not in out.states:
        out.states[channel.name] = channel.state(now_s)
    return out.states[channel.name]


def constant_changes(
    old: Mapping[str, float], new: Mapping[str, float], now_s: float
) -> list[Event]:
    """Lines for the journal, each with the constant's name as its detector.

    A run begins with none, so its journal has every value that held in it.
    """
    events = []
    for name in {**old, **new}:
        if old.get(name) != new.get(name):
            now = f"= {new[name]:.15g}" if name in new else "removed"
            was = f" (was {old[name]:.15g})" if name in old else ""
            events.append(Event(now_s, now_s, "", name, "constant", f"{name} {now}{was}"))
    return events
