"""Lines to rows of cells. Lines that are no rows are counted."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from itertools import compress

import numpy as np

from drivers.recording.files.source import Source
from drivers.recording.model import Floats, Ints, RecordingError, Tally, quote
from drivers.recording.tables.cells import VALUES, Kind, Row, is_mostly_digits, kind_of
from drivers.recording.tables.ends import find_other_table, is_cut
from drivers.recording.tables.layout import Layout
from drivers.recording.tables.names import tidy
from drivers.recording.tables.numbers import NumberStyle
from drivers.recording.times.clock import Clock

_FORMAT_CHANGE_ROWS = 100  # this many unreadable rows of digits in a row mean a new format
_RECENT_LINES = 20  # to judge a last line by, or the text between two rows
_SUMMARY = r"(?i)\W*(total|sum|mean|av(era)?ge?|min|max|std|count|end)"
# What balances send in place of a weight: a few short codes and signs, or a word for it.
_NO_READING = r"(?i)(\W*\b([a-z]{1,2}|high|low|err(or)? ?\d*|(over|under) ?\w*)\b){0,3}\W*"


class Sifter:
    """One pass over the lines. `places` are the wanted columns, and `tag` that of the long form."""

    def __init__(
        self,
        source: Source,
        layout: Layout,
        clock: Clock | None,
        tag: int | None,
        places: list[int],
    ) -> None:
        self._source, self._clock, self._tag, self._places = source, clock, tag, places
        self.layout, self.tally = layout, Tally()
        self.last_s = np.nan  # of the latest row
        self.passed_over: dict[int, str] = {}  # the lines since that row, by their numbers
        self._ended = False
        self._blanks: set[int] = set()  # the numbers of the blank lines about the present block
        self._runs: dict[int | None, tuple[int, int]] = {}  # of unreadable lines: first, last
        valued = [place for place, kind in enumerate(layout.kinds) if kind in VALUES]
        self._least_cells = 1 if layout.ragged or source.rewritten else max(valued, default=0) + 1

    def blocks(self) -> Iterator[tuple[list[str], Ints, float]]:
        """Lines with their numbers; without empty ones, and without a cut last one."""
        recent: list[str] = []
        with closing(self._source.blocks(self.layout.first_line)) as blocks:
            for texts, first, progress, unended in blocks:
                if self._ended:
                    break
                if unended and is_cut(texts[0], recent, self.layout.split, self._source.cut_short):
                    self.tally.add("cut last line, skipped", first, texts[0])
                    break
                lines = first + np.arange(len(texts))
                if not all(texts):
                    filled = np.fromiter(map(bool, texts), np.bool_)
                    self._blanks = {n for n in self._blanks if n >= first - _RECENT_LINES}
                    self._blanks.update(lines[~filled].tolist())
                    if not self._source.heading:
                        self.tally.add_all("blank rows, skipped", lines[~filled])
                    texts, lines = list(filter(None, texts)), lines[filled]
                if texts:
                    recent = (recent + texts[-_RECENT_LINES:])[-_RECENT_LINES:]
                    yield texts, lines, progress

    def sift(self, texts: list[str], lines: Ints) -> tuple[list[Row], Ints, Floats]:
        """The rows of data among the lines, none too short, with their lines and times."""
        layout, width = self.layout, len(self.layout.labels)
        rows, misfits = layout.split.all(texts), np.zeros(len(texts), np.bool_)
        content = r"\d" if layout.split.separator == " " else r"\S"  # not a flag, such as ?
        for i in np.flatnonzero(np.fromiter(map(len, rows), int) != width).tolist():
            extra = re.search(content, "".join(rows[i][width:]))
            misfits[i] = len(rows[i]) < self._least_cells or bool(extra)
            rows[i] += [""] * (width - len(rows[i]))
        if self._clock:
            doubtful = np.isnan(times_s := self._clock.read(rows, lines))
        else:  # the first number stands in for the time
            place = layout.kinds.index(Kind.NUMBER) if Kind.NUMBER in layout.kinds else 0
            doubtful = np.isnan(NumberStyle(".", ",").read_all([r[place] for r in rows], lines))
            times_s = np.full(len(rows), np.nan)
        keep = np.ones(len(rows), np.bool_)
        odd = doubtful | misfits
        for i in np.flatnonzero(odd | np.append(True, odd[:-1])).tolist():
            line, text = int(lines[i]), texts[i]
            if i and keep[i - 1]:
                self.last_s = times_s[i - 1]
            if odd[i] and (reason := self._why_not_a_row(rows[i], bool(misfits[i]), doubtful[i])):
                keep[i] = False
                self._blanks.update([line] * ("blank" in reason))
                self.tally.add(f"{reason}, skipped", line, "" if "blank" in reason else text)
                self.passed_over = dict([*self.passed_over.items(), (line, text)][-_RECENT_LINES:])
            elif self.passed_over and self._meets_other_table(line, text, times_s[i]):
                keep[i:], self._ended = False, True
                break
            if misfits[i] and keep[i]:  # its cells may have slipped
                self.tally.add("rows with too few or many cells, left empty", line, text)
                rows[i] = ["" if p in self._places else cell for p, cell in enumerate(rows[i])]
            if (misfits[i] or not keep[i]) and is_mostly_digits(text):
                self.count_unreadable(None, line, text)
        self.last_s = times_s[-1] if keep[-1] else self.last_s
        return list(compress(rows, keep.tolist())), lines[keep], times_s[keep]

    def by_tag(self, rows: list[Row]) -> dict[str, list[int]]:
        tagged = defaultdict(list)
        if (place := self._tag) is not None:
            tags = {cell: tidy(cell) for cell in {row[place] for row in rows}}
            for i, row in enumerate(rows):
                tagged[tags[row[place]]].append(i)
        return tagged

    def count_unreadable(self, place: int | None, line: int, text: str) -> None:
        """Refuses a long run of unreadable cells at one place, or of whole lines."""
        first, last = self._runs.get(place, (line, line))
        first = first if line - last <= 2 else line  # a blank line may part the rows
        self._runs[place] = first, line
        if line - first >= _FORMAT_CHANGE_ROWS:
            raise RecordingError(
                f"the format changes at line {first}, to rows like {quote(text)}; "
                f"give --last-line {first - 1} to read up to there, and save the rest by itself"
            )

    def _why_not_a_row(self, row: Row, misfit: bool, doubtful: bool) -> str:
        """Empty if the line is a row after all. A `doubtful` one lacks a readable time."""
        row = [cell.strip() for cell in row]
        kinds = [kind_of(cell) for cell in row]
        values, wordy = sum(kind in VALUES for kind in kinds), Kind.TEXT in kinds
        counted = not self._clock or self._source.options.rate_hz
        if not any(row):
            return "blank rows"
        if counted and not values and re.fullmatch(_NO_READING, " ".join(row)):
            return ""  # an overload line stands for one sample
        if (misfit and doubtful) or (wordy and values == (not doubtful)):
            return "lines that are not rows of the table"
        if not doubtful or not self._clock:
            return "summary rows" if doubtful and re.match(_SUMMARY, row[0]) else ""
        stamp = [kinds[place] for place in self._clock.places]
        untimed = (counted and Kind.TEXT not in stamp) or (values and Kind.MISSING in stamp)
        return "" if untimed else "rows with an unreadable time"

    def _meets_other_table(self, row_line: int, text: str, time_s: float) -> bool:
        """Whether an unrelated table begins here. Raises if one may hold the same quantities."""
        between, self.passed_over, options = self.passed_over, {}, self._source.options
        places = [*self._places, *(self._clock.places if self._clock else ())]
        joined = options.backward == "join"
        restarts = time_s < self.last_s and self._tag is None and not joined
        # In a file with a blank line after every row, one sets nothing apart.
        blank_above = any(number - 1 in self._blanks for number in between)
        set_apart = blank_above and row_line - 1 not in self._blanks and not joined
        found = find_other_table(self.layout, between, text, places, restarts, set_apart)
        if not (found and self._places):
            return False
        line, related = found
        skip = f"--skip-lines {line - 1}" + " in place of --header-line" * bool(options.header_line)
        if related:
            raise RecordingError(
                f"line {line} begins another table; give --last-line {line - 1} for the first, "
                f"or {skip} for the second"
            )
        self.tally.remark(f"line {line} begins a table of other columns: not read ({skip})")
        return True
