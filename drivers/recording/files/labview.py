"""A LabVIEW measurement file (.lvm): segments of rows, each below a header of its own."""

import math
from datetime import datetime, timedelta
from functools import partial

from drivers.recording.model import Heading, Lines, ReadOptions, RecordingError
from drivers.recording.times.stamps import StampStyle

Settings = dict[str, list[str]]  # the lines of a header, as cells, by their first cell


def labview_heading(head: list[str], options: ReadOptions) -> Heading | None:
    top = next((i for i, line in enumerate(head) if line.startswith("X_Value")), None)
    if top is None or not head[0].startswith("LabVIEW Measurement"):
        return None
    separator = options.separator_mark or head[top][7:8] or "\t"
    rows = [line.split(separator) for line in head]
    first, below = {row[0]: row for row in rows[: top + 1]}, list(filter(_is_data, rows[top:]))
    steps = set(map(_number, filter(None, first.get("Delta_X", [])[1:])))
    if _setting(first, "X_Dimension") not in ("Time", "") and not options.rate_hz:
        raise RecordingError("this LabVIEW file's X axis is not time; give --rate HZ if it is")
    if len(steps) > 1 and not any(row[0] for row in below) and not options.rate_hz:
        raise RecordingError("the channels differ in Delta_X; give your channel's --rate HZ")
    names = [name for name in rows[top] if name != "Comment"]
    names += ["Comment"] * any("".join(row[len(names) :]).strip() for row in below)
    units = [_setting(first, "Y_Unit_Label", place) for place in range(len(names))]
    units = ["s" if name == "X_Value" else unit for name, unit in zip(names, units, strict=True)]
    decimal = "," if _setting(first, "Decimal_Separator") == "," else "."
    start = datetime(1970, 1, 1) + timedelta(seconds=s) if (s := _clock_s(first)) > 0 else None
    rewrite = partial(_rows, separator, first, names, top + 1)
    return Heading("LabVIEW", names, units, top + 1, decimal, start, (), rewrite)


def _rows(separator: str, first: Settings, names: list[str], top: int, lines: Lines) -> Lines:
    """The segments as one table in which every row has its time. Headers are left empty."""
    settings, width, special = dict(first), len(names), False
    x_places = [place for place, name in enumerate(names) if name == "X_Value"]
    count, offset_s, x0, first_x, last_s, step_s = 0, 0.0, 0.0, 0.0, math.nan, math.nan
    for number, line in enumerate(lines, 1):
        row = line.split(separator)[:width]
        special = "Start_Special" in row[0] or (special and "End_Special" not in row[0])
        if number <= top or special or not any(row):
            yield ""
        elif not _is_data(row):
            if row[0] in ("X_Value", "Y_Unit_Label") and row != first.get(row[0], row)[:width]:
                raise RecordingError(
                    f"line {number} gives a segment other channels or units; "
                    f"give --last-line {number - 1} to read the segments before it"
                )
            settings[row[0]], count = row, 0
            yield ""
        else:
            if not count:
                step_s = _number(_setting(settings, "Delta_X"))
                x0 = _number(row[0] or _setting(settings, "X0"), 0.0)
                first_x = x0 if math.isnan(last_s) else first_x
                if x0 + offset_s <= last_s:  # X starts again, so only the clock can tell a pause
                    begin_s = first_x + _clock_s(settings) - _clock_s(first)
                    offset_s = (begin_s if begin_s > last_s else last_s + step_s) - x0
            if not row[0] and len(x_places) == 1:
                row[0] = repr(x0 + count * step_s)
            count, last_s = count + 1, _number(row[0], last_s - offset_s) + offset_s
            for place in (place for place in x_places if "".join(row[place : place + 1])):
                row[place] = f"{_number(row[place]) + offset_s:.16e}"
            yield "\t".join(row)


def _is_data(row: list[str]) -> bool:
    return any(row) and row[0][:1] in "0123456789+-."


def _setting(settings: Settings, key: str, place: int = 1) -> str:
    return "".join(settings.get(key, [])[place : place + 1]).strip()


def _number(cell: str, otherwise: float = math.nan) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return otherwise


def _clock_s(settings: Settings) -> float:
    return StampStyle("ymd").read(f"{_setting(settings, 'Date')} {_setting(settings, 'Time')}")
