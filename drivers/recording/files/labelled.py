"""Lines that name each of their values: `W:12.3,T:21.5`, `w=12.3 kg`, or a JSON object."""

import json
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, pairwise

from drivers.recording.model import Heading, Lines, RecordingError
from drivers.recording.tables.cells import Kind, Splitter, cut_stamp, kind_of

_LABEL = r"\b([^\W\d][\w.]*+(?: ?[(\[][^)\]]{1,20}[)\]])?) ?[:=] *"
_LABELLED_SHARE = 0.8  # of the lines with digits; a table's preamble is a smaller part of it


def labelled_heading(head: list[str]) -> Heading | None:
    if re.match(r'\s*(\[\s*)?\{\s*\n\s*"|\s*\[\s*\{\s*"[^\n]*\},\s*\{', "\n".join(head[:3])):
        raise RecordingError("this is one JSON document; save it with an object a line, or as CSV")
    lines = [line for line in head if any(map(str.isdigit, line))]
    if not (last := next(filter(_fields, reversed(lines[-3:])), "")):
        return None
    records = list(filter(None, map(_fields, lines)))
    numeric = any(kind_of(cell) is Kind.NUMBER for each in records for cell in each.values())
    if not numeric or len(records) < _LABELLED_SHARE * len(lines):
        return None
    labels = list(dict.fromkeys(label for record in records for label in record))
    words = [word.rstrip(":=") for word in Splitter(" ")(last)]
    # In `Weight: 12.3`, the value is also the second word.
    numbers = [words.index(label) + 2 if label in words else 0 for label in labels]
    name, decimal = ("JSON lines", ".") if "{" in last else ("labelled values", None)
    return Heading(
        name, labels, (), 0, decimal, None, numbers * any(numbers), partial(_rows, labels)
    )


def _rows(labels: list[str], lines: Lines) -> Lines:
    """A row ends where a label comes again. The lines before a row's last are left empty."""
    record: dict[str, str] = {}
    for (line, fields), (_, coming) in pairwise((x, _fields(x)) for x in chain(lines, [""])):
        record |= fields
        if not fields:
            yield line.strip() and "? " + line.replace("\t", " ")  # to be counted as no row
        elif coming and record.keys().isdisjoint(coming):
            yield ""
        else:
            yield "\t".join(re.sub(r'[\t\r\n"]', " ", record.get(label, "")) for label in labels)
            record = {}


def _fields(line: str) -> dict[str, str]:
    """Empty for a line of any other kind."""
    stamp, rest = cut_stamp(line)
    before, brace, after = rest.partition("{")
    if brace:
        try:
            text = brace + after.rstrip(",] ")
            fields = dict(_flattened(json.loads(text, parse_float=str, parse_int=str)))
        except ValueError, RecursionError:
            return {}
    else:
        before, *parts = (part.strip(",;| \t") for part in re.split(_LABEL, rest))
        fields = dict(zip(parts[::2], parts[1::2], strict=True))
        texts = (cell for cell in fields.values() if kind_of(cell) is Kind.TEXT)
        if re.search(r"\b\d", before) or any(re.search("[,;\t]", text) for text in texts):
            return {}  # a row of a table, with a colon in one of its cells
    lead = {"time": stamp, "source": before.strip("[,; \t")}  # such as an MQTT topic
    return {label: cell for label, cell in lead.items() if cell} | fields if fields else {}


def _flattened(document: dict[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    for label, value in document.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{label}.")
        else:
            yield prefix + label, "" if value is None else str(value)
