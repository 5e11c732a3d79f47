"""Makes plain numbers of lines such as `P1:1500,P2:900`, `T=21.5C` and `-   12.3 Pa`."""

import re
from collections.abc import Callable

# A label before a number, or a unit joined to its end.
LABEL = re.compile(
    rb"(?<![^\s,;])[A-Za-z][^\s,;:=]*[:=]|(?<=\d)(?![eE][-+]?\d)[A-Za-z%][^\s,;:=]*(?![^\s,;])"
)
LOOSE_SIGN = re.compile(rb"(?<![^\s,;:=])([-+]) +(?=[\d.])")
# Between two words a dash may only part them, but at the start of a field it is a sign.
_SURE_SIGN = re.compile(rb"((?:^|[\t:=]) *([-+]) +)(?=[\d.])")
_PRESSURE_UNIT = re.compile(
    rb"(?<![a-z])(?:[hkm]?pa|m?bar|psi|torr|atm|(?:mm|cm|in)(?:h2o|hg|wc|ws))(?![\w:=])", re.I
)
_PROOF_LINES = 3


class Labels:
    """The labels of one stream. Separators other than spaces must come to it as tabs.

    They are learned from the first lines, and are removed only from lines with the same ones.
    So neither a remark such as `rate:5000` nor another sensor's line can pass for a sample.
    """

    def __init__(self, columns: int, readable: Callable[[bytes], bool]) -> None:
        self._learning = True
        self._columns, self._readable = columns, readable
        self._labels: list[bytes] = []
        self._candidate: tuple[list[bytes], int] = ([], 0)  # and on how many lines in a row

    def strip(self, text: bytes) -> bytes:
        if not (self._learning or self._labels or b"- " in text or b"+ " in text):
            return text
        return b"\n".join(map(self._strip_line, text.split(b"\n")))

    def begin(self, line: bytes) -> bool:
        """Whether a line that cannot be read begins as a sample does."""
        return bool(self._labels) and line.lstrip().startswith(self._labels[0])

    def _strip_line(self, line: bytes) -> bytes:
        if self._learning and line.strip():
            plain = self._readable(self._join_signs(line))
            self._learn([] if plain else LABEL.findall(line), plain)
        if self._labels and LABEL.findall(line) == self._labels:
            line = LABEL.sub(b"\t", line)
        return self._join_signs(line) if b"- " in line or b"+ " in line else line

    def _learn(self, labels: list[bytes], plain: bool) -> None:
        before, count = self._candidate
        self._candidate = labels, (count + 1 if labels == before else 1)
        if self._candidate[1] >= _PROOF_LINES and (labels or plain):
            self._labels, self._learning = labels, False

    def _join_signs(self, line: bytes) -> bytes:
        if len(line.split()) == self._columns:  # the sign has been given a column of its own
            return _SURE_SIGN.sub(rb"\1\2", line)
        return LOOSE_SIGN.sub(rb"\1", line)


class UnitWatch:
    """Notices that someone has pressed a gauge's unit key, if its lines name the unit."""

    def __init__(self) -> None:
        self.problem = ""
        self._expected: list[bytes] = []

    def learn(self, line: bytes) -> None:
        """Take a sample's line, with its labels. The first that names a unit sets it."""
        self._expected = self._expected or _PRESSURE_UNIT.findall(line)

    def has_changed(self, text: bytes) -> bool:
        """Whether any of these lines has another unit."""
        self.problem = ""
        for line in text.split(b"\n") if self._expected else ():
            units = _PRESSURE_UNIT.findall(line)
            if units != self._expected and len(units) == len(self._expected):
                was, now = (b", ".join(each).decode() for each in (self._expected, units))
                remedy = "set it back, or correct the channel's scale or unit and reload"
                self.problem = f"its unit has changed from {was} to {now}; {remedy}"
        return bool(self.problem)
