"""Lines of styled text, and ways to fit them together."""

from collections.abc import Iterable, Sequence

from rich.cells import cell_len, chop_cells, set_cell_size
from rich.segment import Segment
from rich.style import Style
from textual.strip import Strip

from agent.wording import printable
from tui.drawing.styles import FAINT, PLAIN, STRONG

Part = str | tuple[str, Style] | Strip
BLANK = Strip([], 0)


def line(*parts: Part) -> Strip:
    segments: list[Segment] = []
    for part in parts:
        if isinstance(part, Strip):
            segments += part
        else:
            text, style = (part, PLAIN) if isinstance(part, str) else part
            segments.append(Segment(printable(text), style))
    return Strip(segments)


def joined(parts: Iterable[Part], between: Part = "  ") -> Strip:
    return line(*[each for part in parts for each in (between, part)][1:])


def fit(part: Part, width: int, *, right: bool = False) -> Strip:
    """Padded to the width, or cut with an ellipsis."""
    strip = part if isinstance(part, Strip) else line(part)
    spare = width - strip.cell_length
    if spare >= 0:
        space = [Segment(" " * spare, PLAIN)]
        return Strip([*space, *strip] if right else [*strip, *space], width)
    if width < 1:
        return BLANK
    kept = list(strip.crop(0, width - 1))
    return Strip([*kept, Segment("…", kept[-1].style if kept else PLAIN)], width)


def spread(left: Part, right: Part, width: int) -> Strip:
    """One part at each end. The left one gives way."""
    end = line(right)
    return line(fit(left, width - end.cell_length - 1), " ", end) if end else fit(left, width)


def centred(part: Part, width: int) -> Strip:
    strip = line(part)
    return line(" " * ((width - strip.cell_length) // 2), strip)


def shorten(name: str, width: int) -> str:
    """Without its middle, since long names mostly differ at one end."""
    if cell_len(name) <= width:
        return name
    tail = max(width - 1, 0) // 2
    end = set_cell_size(name[::-1], tail)[::-1]
    return f"{set_cell_size(name, max(width - 1 - tail, 0))}…{end}"


def wrapped(text: str, width: int, style: Style = PLAIN) -> list[Strip]:
    width, rows = max(width, 2), list[str]()
    for word in printable(text).split():
        if rows and cell_len(f"{rows[-1]} {word}") <= width:
            rows[-1] += f" {word}"
        else:
            rows += chop_cells(word, width)
    return [line((row, style)) for row in rows]


def paragraph(text: str, width: int, most_lines: int, style: Style = PLAIN) -> list[Strip]:
    """With a margin of one column. What is too long for the lines ends in an ellipsis."""
    rows = wrapped(text, width - 2, style)
    if len(rows) > most_lines:
        rows[most_lines - 1 :] = [fit(joined(rows[most_lines - 1 :], " "), width - 2)]
    return [line(" ", row) for row in rows]


def flowed(parts: Iterable[Part], width: int, between: str = "   ") -> list[Strip]:
    """As many whole parts on each line as fit."""
    rows: list[Strip] = []
    for strip in map(line, parts):
        if rows and rows[-1].cell_length + len(between) + strip.cell_length <= width:
            rows[-1] = line(rows[-1], between, strip)
        else:
            rows.append(strip)
    return rows


def fact(label: str, value: Part) -> Strip:
    return line((f"{label} ", FAINT), value)


def message(text: str, width: int, height: int) -> list[Strip]:
    """A few words in the middle of an empty area."""
    rows = [centred(row, width) for row in wrapped(text, min(width, 70), FAINT)]
    return [BLANK] * ((height - len(rows)) // 2) + rows


def sized(rows: Sequence[Strip], width: int, height: int) -> list[Strip]:
    return [fit(row, width) for row in [*rows, *[BLANK] * height][: max(height, 0)]]


def beside(*blocks: Sequence[Strip]) -> list[Strip]:
    """Blocks of one height, each as wide on every line."""
    return [line(*row) for row in zip(*blocks, strict=True)]


def shares(total: int, count: int) -> list[int]:
    return [(total + index) // count for index in range(count)]


def top_edge(title: Part, note: Part, width: int, style: Style = FAINT) -> Strip:
    """The note, at the right, is left out if it would cut the title."""
    start = line(" ", (title, STRONG) if isinstance(title, str) else title, " ")
    start = fit(start, min(start.cell_length, width - 4)) if title else BLANK
    end = line(" ", note, " ")
    end = end if note and start.cell_length + end.cell_length <= width - 4 else BLANK
    rule = "─" * (width - 4 - start.cell_length - end.cell_length)
    return line(("╭─", style), start, (rule, style), end, ("─╮", style))


def boxed(
    title: Part,
    rows: Sequence[Strip],
    width: int,
    height: int,
    note: Part = "",
    style: Style = FAINT,
) -> list[Strip]:
    """A box around the rows. The space inside is 4 columns narrower and 2 lines lower."""
    left, right = Segment("│ ", style), Segment(" │", style)
    inside = (Strip([left, *row, right], width) for row in sized(rows, width - 4, height - 2))
    return [top_edge(title, note, width, style), *inside, line((f"╰{'─' * (width - 2)}╯", style))]
