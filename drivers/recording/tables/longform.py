"""A historian's long form, in which a column of tags says what each row is about."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from drivers.recording.model import NONE, Floats, ReadOptions, RecordingError, quote
from drivers.recording.tables.cells import Kind
from drivers.recording.tables.layout import Layout
from drivers.recording.tables.names import key, listing, split_unit
from drivers.recording.tables.numbers import spell

_TAG = (
    "(tag|point|item|var|variable|signal|channel|sensor|parameter|metric|field|series|key|entity"
    "|measurement|topic|device|scale|hopper|source)(name|id|path|index|no)?|name|id"
)
_VALUE = "(tag|v|var|real|float|num|numeric)?(value|val)|reading|wert|messwert|arvo"
_STABILITY = r"(?i)st|us|ol|s|d|sd|(un)?stable|motion|\W*"  # a balance's flags are never tags
_FLAG = r"(?i)[a-z]{1,2}|gross|net|info|debug"  # nor are these, if one fills the head
_NARROW = 6  # numeric columns; a long form has no more


class LongForm(NamedTuple):
    tag: int
    values: list[int]


def find_long_form(
    layout: Layout, others: list[int], times_s: Floats, options: ReadOptions
) -> LongForm | None:
    """`others` are the places that hold no time, and `times_s` the sample's times, if any."""
    if options.long == NONE:
        return None
    if options.long:
        names = options.long.split(",")
        if len(names) != 2:
            raise RecordingError(f"--long is {options.long!r}; give two columns, as TAG,VALUE")
        return LongForm(layout.place(names[0], "--long"), [layout.place(names[1], "--long")])
    keys = {place: key(split_unit(layout.labels[place])[0]) for place in others}
    texts = [place for place in others if layout.kinds[place] is Kind.TEXT]
    numbers = [place for place in others if layout.kinds[place] is Kind.NUMBER]
    tags = [p for p in others if re.fullmatch(_TAG, keys[p]) and _holds_tags(layout, p, keys[p])]
    tags.sort(key=lambda place: -len(set(layout.cells(place))))
    values = [place for place in others if re.fullmatch(_VALUE, keys[place])]
    values = values or [place for place in numbers if keys[place] == "state"]
    if tags and values and len(times_s):
        return LongForm(tags[0], values[:1])
    for tag in tags + texts * (len(numbers) == 1):
        if not (rest := [place for place in numbers if place != tag]):
            continue
        cells = layout.cells(tag)
        if all(re.fullmatch(_STABILITY, cell) for cell in set(cells)):
            continue
        # In a table sorted by tag, the head may hold only the first one.
        lone = len(set(cells)) == 1 and len(rest) == 1 and not re.fullmatch(_FLAG, cells[0])
        leads = tag in tags or (not layout.heading.line and tag == texts[0] < rest[0])
        if _are_series(cells, times_s) or (lone and leads and len(times_s)):
            return LongForm(tag, rest)
    for tag in texts + [place for place in numbers if _are_whole(layout.cells(place))]:
        may_be_tag = len(numbers) <= _NARROW and bool(re.fullmatch(f"{_TAG}|", keys[tag]))
        if (value := _told_apart_by(layout, tag, numbers, may_be_tag)) is not None:
            raise RecordingError(
                f"{quote(layout.name(tag))} seems to say which of several series a row is of; give "
                f"--long {layout.numbers[tag]},{layout.numbers[value]} and name one of "
                f"{listing(sorted(set(layout.cells(tag))))}, or --long {NONE} for a plain table"
            )
    return None


def _holds_tags(layout: Layout, place: int, name: str) -> bool:
    """Whether a column holds tag names, and not, say, a row counter called `id`."""
    cells = layout.cells(place)
    if layout.kinds[place] is Kind.TEXT and name not in ("id", "key", "measurement"):
        return True
    if layout.kinds[place] is Kind.NUMBER and not all(map(str.isdecimal, cells)):
        return False
    return len(set(cells)) <= len(cells) / 2 and (name.startswith("tag") or len(set(cells)) > 1)


def _are_series(cells: list[str], times_s: Floats) -> bool:
    """Whether the cells are tags: they alternate, or the time restarts with each new one."""
    turns = [i for i, (a, b) in enumerate(pairwise(cells)) if a != b]
    if not turns or len(set(cells)) > len(cells) / 2:
        return False
    restart = len(times_s) > 0 and all(times_s[i + 1] < times_s[i] for i in turns)
    return restart or len(turns) > 0.9 * (len(cells) - 1)


def _are_whole(cells: list[str]) -> bool:
    return all(re.fullmatch(r"\d+([.,]0*)?", cell) for cell in cells)


def _told_apart_by(layout: Layout, tag: int, numbers: list[int], may_be_tag: bool) -> int | None:
    """A column that jumps where the tag changes, and goes on from that tag's own last number.

    A valve's state and a pressure do that too. So the tags must take regular turns, unless their
    column may well hold tags and the jumps leave no doubt.
    """
    tags = layout.cells(tag)
    if len(set(tags)) > len(tags) / 5:
        return None
    if not ((regular := _take_turns(tags)) or may_be_tag):
        return None
    for value in (place for place in numbers if place != tag):
        cells = layout.cells(value)
        jumps, drifts = _steps_at_returns(tags, cells)
        # A number that only follows from the tag may be a counter, or the same count scaled.
        own_life = any(drifts) or (regular and not all(map(str.isdecimal, cells)))
        plain = len(jumps) >= 5 and np.median(jumps) > (3 if regular else 20) * np.median(drifts)
        if own_life and plain:
            return value
    return None


def _take_turns(cells: list[str]) -> bool:
    """Whether they alternate often and regularly, unlike the counts of a noisy sensor."""
    tags = np.array(cells)
    if np.sum(tags[1:] != tags[:-1]) < len(tags) / 5:
        return False
    gaps = (np.diff(np.flatnonzero(tags == tag)) for tag in set(cells))
    return all(len(each) and np.quantile(each, 0.9) <= 2.5 * np.median(each) for each in gaps)


def _steps_at_returns(tags: list[str], cells: list[str]) -> tuple[list[float], list[float]]:
    """Where a tag comes back: the step from the row above, and that from the tag's last row."""
    rows = [(tag, n.value) for tag, cell in zip(tags, cells, strict=True) if (n := spell(cell))]
    jumps, drifts, last = [], [], {}
    for (tag_above, above), (tag, number) in pairwise(rows):
        last[tag_above] = above
        if tag != tag_above and tag in last:
            jumps.append(abs(number - above))
            drifts.append(abs(number - last[tag]))
    return jumps, drifts
