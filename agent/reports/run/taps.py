"""A bed that has several taps: all of them side by side, before the section of each."""

import itertools
from collections.abc import Iterable, Sequence

from agent.reports.page import COLOURS, GREY, Page
from agent.reports.run.parts import panels
from agent.reports.run.timeaxis import TimeAxis
from agent.reports.run.watched import WatchedSection
from agent.wording import percent, printable


def beds_of(sections: Iterable[WatchedSection]) -> dict[str, list[WatchedSection]]:
    beds: dict[str, list[WatchedSection]] = {}
    for section in (section for section in sections if section.bed_name):
        beds.setdefault(section.bed_name, []).append(section)
    return beds


def bed_summaries(sections: Iterable[WatchedSection], axis: TimeAxis) -> dict[str, str]:
    """For each bed, or tap that stands alone. Taps are named only where they differ."""
    beds: dict[str, dict[str, list[str]]] = {}
    for tap in sections:
        if tap.bed:
            alike = beds.setdefault(tap.bed_name or tap.name, {})
            alike.setdefault(tap.bed.summary(axis), []).append(tap.name)
    return {
        bed: "; ".join(f"{', '.join(taps)}: " * (len(alike) > 1) + w for w, taps in alike.items())
        for bed, alike in beds.items()
    }


def write_bed(page: Page, axis: TimeAxis, name: str, taps: Sequence[WatchedSection]) -> None:
    page.section(f"Bed: {name}")
    plots = {tap.name: tap.bed for tap in taps if tap.bed}
    page.table(("Tap", "Condition"), [(tap, bed.summary(axis)) for tap, bed in plots.items()])
    if not any(bed.shares[0] for bed in plots.values()):
        return
    caption = "Each tap against its own healthy reference."
    best = max(taps, key=lambda tap: tap.coverage.good_share())
    with panels(page, axis, best.coverage, caption, [1.0, 0.8]) as stack:
        for (tap, bed), colour in zip(plots.items(), itertools.cycle(COLOURS)):
            for axes, trace in zip(stack, bed.shares, strict=True):
                trace.draw_noisy(axes, colour, printable(tap) * (axes is stack[0]))
        for axes, title in zip(stack, ("fluctuation", "frequency"), strict=True):
            axes.axhline(1, color=GREY, linestyle="--", linewidth=0.8)
            axes.set_ylim(bottom=0)
            axes.yaxis.set_major_formatter(lambda share, _: percent(share))
            axes.set_ylabel(title)
