"""What a formula's mean inherits from the flows in it.

An estimated flow is smooth, so the scatter of a power or a ratio says little of its error.
"""

import functools
import math
import tomllib
from collections.abc import Mapping, Sequence

from agent.formulas import UndefinedError, parse
from agent.loop.formula import operand_names
from agent.store.recorder import ChannelInfo


def inherited_sds(
    configuration: str,
    channels: Sequence[ChannelInfo],
    means: Mapping[str, float],
    flow_sds: Mapping[str, float],
) -> dict[str, float]:
    """By formula: how far it moves when each flow moves by its deviation. NaN if that is unknown.

    `means` and `flow_sds` are by CHANNEL.QUANTITY.
    """
    table = tomllib.loads(configuration)
    constants = table.get("constants", {})
    known = [
        *constants,
        *(name for c in channels if c.role != "som" for name in operand_names(c.name, c.role)),
    ]
    texts = {
        name: own["formula"] for name, own in table.get("signals", {}).items() if "formula" in own
    }
    try:
        formulas = {name: parse(text, known) for name, text in texts.items()}
    except ValueError:  # it names a channel that the store does not have then
        return dict.fromkeys(texts, math.nan)

    @functools.cache
    def flows_in(operand: str) -> set[str]:
        if formula := formulas.get(operand.removesuffix(".value")):
            return set().union(*map(flows_in, formula.names))
        return {operand} if operand.endswith(".flow_kg_h") else set()

    @functools.cache
    def value(operand: str, moved: str = "") -> float:
        if formula := formulas.get(operand.removesuffix(".value")):
            return formula.evaluate({name: value(name, moved) for name in formula.names})
        if operand in constants:
            return float(constants[operand])
        mean = means[operand if "." in operand else f"{operand}.value"]
        return mean + flow_sds[moved] if operand == moved else mean

    def inherited(name: str) -> float:
        try:
            return math.hypot(*(value(name, flow) - value(name) for flow in flows_in(name)))
        except KeyError, UndefinedError:
            return math.nan

    return {name: inherited(name) for name in formulas}
