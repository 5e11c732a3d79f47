"""Files whose own header tells their layout: LabVIEW .lvm and Campbell TOA5."""

import re
from dataclasses import replace
from datetime import datetime, timedelta

from drivers.recording.cells import Kind, Splitter, guess_separator, kind_of
from drivers.recording.layout import Layout, build_layout, split_head
from drivers.recording.model import ReadOptions, RecordingError
from drivers.recording.numbers import NumberStyle
from drivers.recording.stamps import StampStyle

LABVIEW = "LabVIEW"
CAMPBELL = "Campbell TOA5"


def logger_layout(head: list[str], first: int, options: ReadOptions) -> Layout | None:
    if options.header_line is not None:
        return None
    if head[0].startswith("LabVIEW Measurement"):
        return _labview(head, first, options)
    if re.match(r'"?TOA5\b', head[0]):
        return _campbell(head, first, options)
    return None


def _campbell(head: list[str], first: int, options: ReadOptions) -> Layout:
    """Four lines: the station, names, units, and how each value was processed."""
    split = Splitter(options.separator_mark or guess_separator(head) or ",")
    rows = split_head(head, split) + [[]] * 4
    layout = build_layout(split, rows[1], rows[2], list(filter(any, rows[4:])), first + 4)
    return replace(layout, maker=CAMPBELL, header_line=first + 1, header_rows=rows[1:4])


def _labview(head: list[str], first: int, options: ReadOptions) -> Layout:
    """Lines of `key, value for each channel`, then a row of names that begins with X_Value."""
    comma = any(line.startswith("Separator,") for line in head)
    split = Splitter(options.separator_mark or ("," if comma else "\t"))
    rows = split_head(head, split)
    header = next((i for i, row in enumerate(rows) if row[:1] == ["X_Value"]), None)
    if header is None:
        raise RecordingError("this LabVIEW file has no X_Value line; give --header-line")
    settings = {row[0]: row[1:] for row in rows[:header] if row}
    labels = rows[header][:-1] if rows[header][-1] == "Comment" else rows[header]
    data = [row for row in rows[header + 1 :] if any(row) and kind_of(row[0]) is not Kind.TEXT]
    if settings.get("X_Dimension", ["Time"])[0] not in ("Time", "") and not options.rate_hz:
        raise RecordingError("this LabVIEW file's X axis is not time; give --rate HZ if it is")
    units = ["", *settings.get("Y_Unit_Label", [])] + [""] * len(labels)
    units = ["s" if label == "X_Value" else units[i] for i, label in enumerate(labels)]
    data = [[*row, ""][: len(labels) + 1] for row in data]
    layout = build_layout(split, [*labels, "Comment"], units, data, first + header + 1)
    decimal = settings.get("Decimal_Separator", ["."])[0]
    return replace(
        layout,
        maker=LABVIEW,
        header_line=first + header,
        header_rows=[rows[header]],
        ragged=True,
        decimal=decimal if decimal in (".", ",") else None,
        period_s=None if any(layout.cells(0)) else _period_s(settings, options),
        start=_start(settings),
    )


def _period_s(settings: dict[str, list[str]], options: ReadOptions) -> float | None:
    cells = [cell.replace(",", ".") for cell in settings.get("Delta_X", []) if cell]
    periods = {NumberStyle().read(cell, 0) for cell in cells}
    if len(periods) > 1 and not options.rate_hz:
        raise RecordingError("the channels differ in Delta_X; give your channel's --rate HZ")
    return next((period for period in periods if 0 < period < 1e9), None)


def _start(settings: dict[str, list[str]]) -> datetime | None:
    text = " ".join(cell for key in ("Date", "Time") for cell in settings.get(key, [])[:1])
    start_s = StampStyle("ymd").read(text)
    return datetime(1970, 1, 1) + timedelta(seconds=start_s) if start_s > 0 else None
