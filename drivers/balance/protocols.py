"""The makers' protocols: what asks for a weight, and what a line says. From their manuals.

A request here is the only thing ever sent to a scale. One maker's harmless command tares or
calibrates another's, so none is added without reading all the others' lists.
"""

import re
from collections.abc import Callable
from typing import Literal, NamedTuple

from drivers.balance.lines import Lines, ToledoFrames
from drivers.readings import Fault, FaultKind
from drivers.serial_port import DataBits, Parity

ProtocolName = Literal["mt-sics", "ohaus", "sbi", "and", "toledo"]

_NUMBER = r"(?P<sign>[-+]?) *(?P<number>\d+(?:[.,]\d+)?)[.,]?"
_UNIT = r"(?P<unit>[A-Za-z%]{1,5})"


class Weight(NamedTuple):
    """As a line has it."""

    number: float
    decimals: int
    unit: str  # empty if the line names none
    mode: str  # such as gross or net, in the maker's word
    width: int  # of the line, so that a lost character shows


class Protocol(NamedTuple):
    maker: str
    request: bytes  # for the weight of this moment, stable or not; empty if the scale only streams
    parse: Callable[[str], Weight | Fault | None]  # None for a line that is neither
    baud: int = 9600  # these three as it leaves the factory
    data_bits: DataBits = 8
    parity: Parity = "N"
    lines: type[Lines] = Lines


def _weight(match: re.Match[str] | None) -> Weight | None:
    if match is None:
        return None
    digits, mode = match["number"].replace(",", "."), match.groupdict().get("mode") or ""
    number, decimals = float(match["sign"] + digits), len(digits.partition(".")[2])
    # Where a mark for motion may follow the unit, only the line up to there is always as long.
    width = match.end("unit") if match.re is _OHAUS else match.end()
    return Weight(number, decimals, match["unit"].strip(), mode.strip(), width)


def _reported(words: str) -> Fault:
    return Fault(FaultKind.DEVICE, words)


def _error(line: str) -> Fault:
    return _reported(f"the error {' '.join(line.split())!r}; look it up in the scale's manual")


_UNKNOWN_REQUEST = "it does not know our request; check protocol, and the mode in its menu"
_SICS = re.compile(rf"S [SD] +{_NUMBER} +{_UNIT} *")
_SICS_FAULTS = {
    "S +": "overload",
    "S -": "underload",
    "S I": "it is busy, as with taring; leave its menu",
    "ES": _UNKNOWN_REQUEST,
    "ET": "it got our request garbled; check baud, data_bits and parity",
    "EL": "it cannot weigh now; look at its display",
}


def _sics(line: str) -> Weight | Fault | None:
    if words := _SICS_FAULTS.get(" ".join(line.split())):
        return _reported(words)
    return _error(line) if re.match(r"S [SD] +Error", line) else _weight(_SICS.fullmatch(line))


# The line has no header, so only the width of its first field shows that its start is there.
_OHAUS = re.compile(
    rf"(?=[-\d., ]{{10}}) *{_NUMBER} +{_UNIT} *\?? *"
    r"(?P<mode>NET|N|GROSS|G|B/G|B)? *(\d\d:\d\d(:\d\d)?)? *"
)


def _ohaus(line: str) -> Weight | Fault | None:
    if line.strip() == "ES":
        return _reported(_UNKNOWN_REQUEST)
    if re.search(r"(?i)\b(err|over|under|OL\b|UL\b)", line):
        return _error(line)
    return _weight(_OHAUS.fullmatch(line))


# 14 characters, after a label of 6 if there is one. Other labels are those of a tare or a sum.
_SBI = re.compile(
    rf"(?P<mode>(?:N |N1|G#|G |B ) {{4}})?(?=[-+ ].{{13}}$){_NUMBER} +(?P<unit>[A-Za-z% ]{{3}})"
)
_SBI_FAULTS = {"H": "overload", "High": "overload", "L": "underload", "Low": "underload"}
_SBI_FAULTS |= {"--": "it has no weight yet", "C": "it is being calibrated"}


def _sbi(line: str) -> Weight | Fault | None:
    status = line.removeprefix("Stat").strip()
    if words := _SBI_FAULTS.get(status):
        return _reported(words)
    if line.startswith("Stat") or re.match(r"(?i)E(rr)? +\d", status):
        return _error(line)
    # A digit that is not verified stands in brackets, which take the place of two spaces.
    line = re.sub(r"(\d[\d.,]*)\[([\d.,]+)\]", r" \1\2 ", line)
    return _weight(_SBI.fullmatch(line))


_AND = re.compile(
    rf"(?:ST|US|QT)[,;](?:(?P<mode>GS|NT)[,;])?(?=[-+ ][-\d., ]{{6}}) *{_NUMBER}[,;]? *{_UNIT} *"
)


def _and(line: str) -> Weight | Fault | None:
    if re.match(r"OL[,;]", line):  # the rest reads as a number
        return _reported("underload" if "-" in line else "overload")
    return _error(line) if re.match(r"EC[,;]", line) else _weight(_AND.fullmatch(line))


# In each status byte, bit 5 is always set. Clones that have their own bits do not get past this.
_TOLEDO = re.compile(r"\x02([ -?][ -?`-\x7f][ -?])( *\d+)[ \d]{6}")
_TOLEDO_UNITS = {1: "g", 2: "t", 3: "oz"}


def _toledo(line: str) -> Weight | Fault | None:
    if len(line) != 16 or not (match := _TOLEDO.fullmatch(line)):
        return None
    a, b, c = match[1].encode()
    if b & 0x04:
        return _reported("underload" if b & 0x02 else "overload")
    if b & 0x40:
        return _reported("it has not found its zero since it was switched on")
    # Manuals leave open how the digits are meant in these two cases.
    if (decimals := (a & 0x07) - 2) < 0:
        return _reported("its display has dummy zeros; choose a larger unit in its menu")
    if c & 0x10:
        return _reported("its display is expanded tenfold; switch that off")
    unit = _TOLEDO_UNITS.get(c & 0x07, "another unit") if c & 0x07 else "kg" if b & 0x10 else "lb"
    number = int(match[2]) / 10**decimals
    return Weight(-number if b & 0x02 else number, decimals, unit, "net" * (b & 0x01), len(line))


PROTOCOLS: dict[ProtocolName, Protocol] = {
    "mt-sics": Protocol("Mettler Toledo MT-SICS or Kern KCP", b"SI\r\n", _sics),
    "ohaus": Protocol("Ohaus", b"IP\r\n", _ohaus),
    "sbi": Protocol("Sartorius SBI", b"\x1bP\r\n", _sbi, 1200, 7, "O"),
    "and": Protocol("A&D", b"Q\r\n", _and, 2400, 7, "E"),
    "toledo": Protocol("Toledo continuous", b"", _toledo, lines=ToledoFrames),
}
