"""What to do about a result."""

import math
from collections.abc import Iterator

from agent.calibrate.comparison import Comparison
from agent.config.sections import ScaleSection
from agent.loop.settings import KG_PER_UNIT
from agent.wording import figure
from drivers.scaling import LoopKeys

ROUGH = 0.02  # with a larger uncertainty, a check says little

_MECHANICAL = 0.05  # a load cell's span does not drift so far
_NEAR = 0.05  # in the logarithm of a ratio


def budget(result: Comparison) -> Iterator[str]:
    yield "The uncertainty is for 95 % confidence. Its parts add as squares:"
    for source, kg in sorted(result.doubts_kg.items(), key=lambda part: -part[1]):
        if kg:
            yield f"  {100 * kg / result.true_kg:7.3f} %  {source}"


def wrong_unit(result: Comparison) -> bool:
    """Whether the ratio is a power of ten, or that of pounds and kilograms times one."""
    if result.measured_kg <= 0:
        return False
    ratio, pound = result.measured_kg / result.true_kg, KG_PER_UNIT["lb"]
    powers = (math.log10(ratio * unit) for unit in (1, pound, 1 / pound))
    near = any(abs(power - round(power)) * math.log(10) < _NEAR for power in powers)
    return near and abs(math.log(ratio)) > _NEAR


def correction(line: str, scale: ScaleSection, result: Comparison) -> Iterator[str]:
    """For a significant error."""
    if wrong_unit(result):
        shown = figure(result.measured_kg / result.true_kg, 3)
        yield f"The ratio of {shown} looks like a wrong unit or decimal point. Check the mass that"
        yield f"you gave, then `unit` and `decimals` of {line}. Do not mend this with `factor`."
        return
    if abs(result.error) > _MECHANICAL:
        yield "So large an error is often mechanical. First look for what touches the hopper."
    ratio, fixed = 1 / (1 + result.error), scale.offset  # the weight that the correction leaves
    yield f"To correct it, put this into the section of {line}, and run `cfbmon reload`:"
    if isinstance(scale, LoopKeys) and scale.per_ma:  # whose factor gives the current
        fixed = scale.at_ma(4)
        yield f"  at_20ma = {fixed + 16 * scale.per_ma * ratio:.6g}"
    else:
        yield f"  factor = {scale.factor * ratio:.6g}"
    if scale.empty_kg:
        fixed_kg = fixed * scale.unit_factor
        yield f"  empty_kg = {fixed_kg + (scale.empty_kg - fixed_kg) * ratio:.6g}"
