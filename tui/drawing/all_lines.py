"""The sum of the lines that feed fuel, which is no better than the worst of them."""

import math

from textual.strip import Strip

from agent.values import Quality, worst
from tui.drawing.readouts import DASH, flow_figures, weight
from tui.drawing.styles import CAUTION, FAINT, STRONG, TEST
from tui.drawing.text import Part, fact, joined, line
from tui.model.view import View, usable


def all_lines(view: View) -> Strip:
    """As in the PLC's registers, but without the numbers that cannot be trusted."""
    scales = view.status.snapshot.fuel_lines
    title = "All lines" if len(scales) == len(view.status.snapshot.scales) else "All fuel"
    parts: list[Part] = [(title, STRONG)]
    lacking = ", ".join(s.name for s in scales if not usable(s) and s.quality is not Quality.TEST)
    if twins := ", ".join(s.name for s in view.status.snapshot.scales if s.twin):
        return joined([*parts, (f"{DASH} {twins} reads another line's scale", CAUTION)])
    if lacking:
        return joined([*parts, (f"{DASH} kg/h, without a flow from {lacking}", FAINT)])
    flow, sd = flow_figures(
        sum(scale.flow_kg_h for scale in scales),
        math.hypot(*(scale.flow_sd_kg_h for scale in scales)),
    )
    quality = worst(scale.quality for scale in scales)
    if quality is Quality.TEST:
        return joined([*parts, (f"{flow} kg/h TEST", TEST)])
    held = [(" HELD", CAUTION)] * (quality is Quality.HELD)
    parts += [
        line((flow, STRONG), f" {sd} kg/h", *held),
        fact("total", weight(sum(scale.total_kg for scale in scales))),
    ]
    return joined(parts)
