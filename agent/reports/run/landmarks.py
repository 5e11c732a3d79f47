"""Test periods and notes, drawn over every plot so that a reader sees what was done when."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from agent.store.periods import Period
from agent.store.reader import Span
from agent.values import Event
from agent.wording import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INK = "#3b424b"
_FONT_PT, _LINE_PT, _GAP_PT = 7.5, 12.0, 5.0
_LETTERS_ACROSS = 130  # that fit over a plot
_LEAST_LETTERS = 6  # fewer of a text say nothing
_MOST_DRAWN, _MOST_LANES = 60, 3


class Landmarks(NamedTuple):
    notes: Sequence[Event] = ()  # numbered from 1, as in the page's table of them
    periods: Sequence[Period] = ()

    def draw(self, stack: Sequence[Axes], span: Span) -> None:
        """Draw notes just above the plots, and periods above those. Too many are left out."""
        above_pt = _GAP_PT
        if 0 < len(self.notes) <= _MOST_DRAWN:
            times_s = [note.time_s for note in self.notes]
            for axes in stack:
                along = axes.get_xaxis_transform()
                axes.vlines(times_s, 0, 1, _INK, ":", linewidth=0.8, transform=along)
            for time_s, words in self._note_labels(span):
                _label(stack[0], time_s, above_pt, words)
            above_pt += _LINE_PT + 2
        if len(self.periods) <= _MOST_DRAWN:
            for lane, name, part in self._period_bars(span):
                _bar(stack[0], part, above_pt + lane * (_LINE_PT + 3))
                words = _cut_middle(name, _letters(span, part.end_unix_s - part.start_unix_s))
                _label(stack[0], part.start_unix_s, above_pt + lane * (_LINE_PT + 3) + 3, words)

    def _note_labels(self, span: Span) -> Iterator[tuple[float, str]]:
        """Each has as much of its text as there is room for. Close ones share a label."""
        first = 0
        for last, note in enumerate(self.notes):
            later = self.notes[last + 1 : last + 2]
            start_s = self.notes[first].time_s
            room = _letters(span, (later[0].time_s if later else span.end_unix_s) - start_s)
            number = f"{first + 1}–{last + 1}" if first < last else str(last + 1)
            if room > len(number) or not later:
                text = _cut(note.detail, room - len(number) - 2) * (first == last)
                yield start_s, f"{number} {text}".rstrip()
                first = last + 1

    def _period_bars(self, span: Span) -> Iterator[tuple[int, str, Span]]:
        """Periods that overlap go into different lanes."""
        ends_s: dict[int, float] = {}
        for name, (start_s, end_s), _ in self.periods:
            part = Span(max(start_s, span.start_unix_s), min(end_s, span.end_unix_s))
            free = (lane for lane in range(_MOST_LANES) if ends_s.get(lane, start_s) <= start_s)
            if (lane := next(free, None)) is not None:
                ends_s[lane] = end_s
                yield lane, name, part


def _letters(span: Span, seconds: float) -> int:
    return int(_LETTERS_ACROSS * seconds / max(span.end_unix_s - span.start_unix_s, 1.0))


def _cut(text: str, letters: int) -> str:
    if len(text := printable(text)) <= letters:
        return text
    return f"{text[: letters - 1]}…" if letters >= _LEAST_LETTERS else ""


def _cut_middle(name: str, letters: int) -> str:
    """The names of a series often differ only in a number at their end."""
    if len(name := printable(name)) <= letters:
        return name
    end = max(letters // 2, 2)
    return f"{name[: letters - end - 1]}…{name[-end:]}" if letters > end else ""


def _label(axes: Axes, time_s: float, above_pt: float, words: str) -> None:
    axes.annotate(
        words,
        (time_s, 1),
        (0, above_pt),
        xycoords=axes.get_xaxis_transform(),
        textcoords="offset points",
        annotation_clip=False,
        color=_INK,
        fontsize=_FONT_PT,
        va="bottom",
    )


def _bar(axes: Axes, part: Span, above_pt: float) -> None:
    from matplotlib.transforms import ScaledTranslation

    lift = ScaledTranslation(0, above_pt / 72, axes.figure.dpi_scale_trans)
    place = axes.get_xaxis_transform() + lift
    ends = {"arrowstyle": "|-|", "color": _INK, "mutation_scale": 2, "shrinkA": 0, "shrinkB": 0}
    start, end = ((unix_s, 1) for unix_s in part)
    axes.annotate("", start, end, place, place, ends, annotation_clip=False)
