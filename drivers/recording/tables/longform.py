"""A historian's long form, in which a column of tags says what each row is about."""

import re
from itertools import pairwise, product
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
    whole = [place for place in numbers if all(map(str.isdecimal, layout.cells(place)))]
    turning = (place for place in texts + whole if _take_turns(layout.cells(place)))
    for tag, value in product(turning, numbers):
        if _tell_apart(layout.cells(tag), layout.cells(value)):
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


def _take_turns(cells: list[str]) -> bool:
    """Whether a few names or numbers alternate regularly, unlike the counts of a noisy sensor."""
    tags, own = np.array(cells), set(cells)
    if len(own) > len(tags) / 5 or np.sum(tags[1:] != tags[:-1]) < len(tags) / 5:
        return False
    gaps = (np.diff(np.flatnonzero(tags == tag)) for tag in own)
    return all(len(each) and np.quantile(each, 0.9) <= 2.5 * np.median(each) for each in gaps)


def _tell_apart(tags: list[str], cells: list[str]) -> bool:
    """Whether the numbers step much further from one tag to the next than within a tag."""
    rows = [(tag, n.value) for tag, cell in zip(tags, cells, strict=True) if (n := spell(cell))]
    across = [abs(b[1] - a[1]) for a, b in pairwise(rows) if a[0] != b[0]]
    by_tag = sorted(rows, key=lambda row: row[0])
    within = [abs(b[1] - a[1]) for a, b in pairwise(by_tag) if a[0] == b[0]]
    return any(across) and any(within) and bool(np.median(across) > 3 * np.median(within))
