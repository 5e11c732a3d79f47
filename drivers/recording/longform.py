"""A historian's long form: one row for each tag, time and value."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from drivers.recording.cells import Kind
from drivers.recording.layout import MAX_COLUMNS, Layout
from drivers.recording.model import NONE, ReadOptions, RecordingError, Rows, Tally
from drivers.recording.names import key, split_unit, standard_unit, tidy
from drivers.recording.rows import RowReader

MIXED = "(mixed)"  # the unit of a tag whose rows disagree
_TAG = (
    "(tag|point|item|variable|signal|channel|sensor|parameter|metric|field|series|key|measurement)"
    "(name|id|path|index)?|name|id"
)
_VALUE = "(tag|v|real|float|num|numeric)?(value|val)|reading|wert|messwert|arvo"
_BAD = re.compile(r"(?i)\s*(bad|invalid|error|fail)")
_OPC_GOOD = 192  # in a column that uses this code, those below 64 are bad
_OPC_UNCERTAIN = 64


@dataclass(frozen=True)
class LongForm:
    tag: int
    value: int
    unit: int | None
    quality: int | None
    opc_codes: bool

    def scan(self, reader: RowReader) -> dict[str, tuple[str, int]]:
        """Each tag's unit and number of rows. A tag may first appear on the last line."""
        counts, units = Counter[str](), dict[str, str]()
        unit = self.tag if self.unit is None else self.unit
        for _, cells in reader.cells([self.tag, unit]):
            pairs = Counter(zip(cells[self.tag], cells[unit], strict=True))
            for (cell, unit_cell), count in pairs.items():
                tag = tidy(cell)
                counts[tag] += count
                own = "" if self.unit is None else standard_unit(unit_cell)
                if own and units.setdefault(tag, own) != own:
                    units[tag] = MIXED
            if len(counts) > MAX_COLUMNS:
                raise RecordingError(
                    f"there are more tags than the limit of {MAX_COLUMNS:,}; export fewer, "
                    f"or give --long {NONE} if this is an ordinary table"
                )
        return {tag: (units.get(tag, ""), count) for tag, count in counts.items() if tag}

    def rows(self, reader: RowReader, tags: Sequence[str], tally: Tally) -> Iterator[list[Rows]]:
        """Block by block, the rows of each of `tags`."""
        quality = self.tag if self.quality is None else self.quality
        codes = {tag: code for code, tag in enumerate(tags)}
        for rows, cells in reader.cells(list({self.tag, self.value, quality})):
            known = {cell: codes.get(tidy(cell), -1) for cell in set(cells[self.tag])}
            owners = np.array([known[cell] for cell in cells[self.tag]])
            wanted = np.flatnonzero(owners >= 0)
            rows, owners = rows[wanted], owners[wanted]
            texts = [cells[self.value][i] for i in wanted.tolist()]
            values = reader.numbers(self.value, texts, rows.lines)
            if self.quality is not None:
                marks = {cell for cell in set(cells[quality]) if self._is_bad(cell)}
                bad = np.array([cell in marks for cell in cells[quality]])[wanted]
                tally.add_all("values of bad quality, taken as missing", rows.lines[bad])
                values[bad] = np.nan
            rows = Rows(rows.times_s, values[:, None], rows.lines, rows.progress)
            yield [rows[owners == code] for code in range(len(tags))]

    def _is_bad(self, cell: str) -> bool:
        if self.opc_codes and cell.strip().isdecimal():
            return float(cell) < _OPC_UNCERTAIN
        return bool(_BAD.match(cell))


def find_long_form(layout: Layout, times: set[int], options: ReadOptions) -> LongForm | None:
    if options.long == NONE:
        return None
    keys = [key(split_unit(label)[0]) for label in layout.labels]
    others = [place for place in range(len(keys)) if place not in times]

    def named(pattern: str) -> int | None:
        return next((place for place in others if re.fullmatch(pattern, keys[place])), None)

    tag, value, quality = named(_TAG), named(_VALUE), named("quality|status|state|flag")
    if options.long:
        names = options.long.split(",")
        if len(names) != 2:
            raise RecordingError(f"--long is {options.long!r}; give two columns, as TAG,VALUE")
        tag, value = (layout.place(name, "--long") for name in names)
    elif not times:
        return None
    elif tag is None or value is None or not _holds_tags(layout, tag, keys[tag]):
        tag, value = _by_shape(layout, others, tag)
        if tag is None or value is None:
            return None
    opc_codes = quality is not None and str(_OPC_GOOD) in layout.cells(quality)
    return LongForm(tag, value, named("(eng|engineering)?units?|uom|eu"), quality, opc_codes)


def _holds_tags(layout: Layout, place: int, name: str) -> bool:
    """A counter called `id` does not."""
    cells = layout.cells(place)
    if name not in ("id", "key", "measurement") and layout.kinds[place] is Kind.TEXT:
        return True
    return len(set(cells)) <= len(cells) / 2 and (name.startswith("tag") or len(set(cells)) > 1)


def _by_shape(layout: Layout, others: list[int], named: int | None) -> tuple[int | None, ...]:
    """Beside the time, one text and one number; and the texts take turns, as states do not."""
    texts = [place for place in others if layout.kinds[place] is Kind.TEXT]
    numbers = [place for place in others if layout.kinds[place] is Kind.NUMBER]
    if len(numbers) != 1 or not texts:
        return None, None
    tag = named if named in texts else texts[0]
    cells = layout.cells(tag)
    turns = sum(a != b for a, b in pairwise(cells))
    alternates = turns > 0.9 * len(cells[1:]) and 1 < len(set(cells)) <= len(cells) / 2
    leads = not layout.header_line and tag < numbers[0]
    return (tag, numbers[0]) if alternates or leads else (None, None)
