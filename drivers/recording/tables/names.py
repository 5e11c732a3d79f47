"""Column names: the units in them, and which of them mean time."""

import re
import unicodedata
from collections.abc import Sequence

from drivers.recording.model import RecordingError, quote
from drivers.units import CONVERTIBLE, SECONDS_IN, is_unit, standard_unit

DATE_WORDS = {"date", "datetime", "datum", "pvm", "päivämäärä", "fecha", "dato", "serial"}
_TIME_WORDS = DATE_WORDS | {
    *("time", "times", "t", "ts", "timestamp", "stamp", "elapsed", "epoch", "unix", "unixtime"),
    *("utc", "uptime", "runtime", "clock", "when", "zeit", "uhrzeit", "zeitstempel", "messzeit"),
    *("aika", "aikaleima", "tid", "tijd", "temps", "heure", "tiempo", "hora", "tempo", "czas"),
    *("时间", "時間", "время"),
}
_QUALIFIERS = {"rel", "relative", "abs", "absolute", "test", "run", "sample", "log", "scan", "in"}
_QUALIFIERS |= {"local", "of", "since", "from", "start", "system", "pc", "and", "excel"}
_PLAIN_WORDS = {"min", "d", "day", "us", "std", "gr", "second", "minute", "hour"}  # T_min, T_std
_BRACKETED = re.compile(r"(.*?)[\s_]*([(\[{<])([^()\[\]{}<>]*)[)\]}>]")
_QUANTITY = r"(?i)mass|weigh|net|gross|total|time"
_MEASURED = re.compile(f"{_QUANTITY}|scale|hopper|press|dp")
_MORE_UNIT = r"(?i)[\W_]+(per|s|sec|min|h|hr|d|l|kg|[cm]?m[23]?)(?![^\W_])"
_MAX_NAME_CHARS = 200
_MAX_LISTED = 60


def tidy(text: str) -> str:
    """One spelling of accents, brackets and spaces, and nothing that a terminal would obey."""
    text = " ".join(unicodedata.normalize("NFKC", text[:_MAX_NAME_CHARS]).split())
    return "".join(filter(str.isprintable, text))


def key(name: str) -> str:
    """What is left of a name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", tidy(name).casefold()) or name.strip()


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def split_unit(label: str) -> tuple[str, str]:
    """The name without its unit, and the unit, wherever it stands: `Mass (kg) 2`, `mass_g_avg`."""
    if (last := _split_last_unit(label))[1]:
        return last
    for gap in reversed(list(re.finditer(r"[\s_.,:-]+|(?<=[)\]])\b", label))):
        head, tail = label[: gap.start()], label[gap.start() :]
        stem, unit = _split_last_unit(head)
        # `Fan PA flow`, `density_kg_m3` and `Weight T 2` hold no unit.
        word = (unit[:2] == "kg" or _MEASURED.search(label)) and not re.match(_MORE_UNIT, tail)
        sure = head.endswith((")", "]")) or (word and not re.search(r"[\W_][A-Z]$", head))
        if sure and (unit in CONVERTIBLE.values() or "/" in unit):
            return stem + tail, unit
    return label, ""


def _split_last_unit(label: str) -> tuple[str, str]:
    """From `Mass (kg)`, `Mass/kg` or `mass_kg`."""
    match = _BRACKETED.fullmatch(label)
    if match and match[1]:
        inside = match[3].strip().removeprefix("in ")
        if is_unit(inside) or (match[2] == "[" and not inside.isdecimal()):
            return match[1], standard_unit(inside)
    if rate := re.fullmatch(r"(?i)(.+?)[_ /]+(kg|g|t|lb)(?:_per_|[_/])(h|min|s)", label):
        return rate[1], f"{rate[2]}/{rate[3]}".lower()
    parts = re.split(r"\s+in\s+|[\s_/,.-]+|(?<=[a-z]{2})(?=Kg$|Ms$|Sec)", label)
    stem, last = label.removesuffix(parts[-1]), parts[-1].casefold()
    stem = re.sub(r"(\s+in)?[\s_/,.-]*$", "", stem)
    if not stem or last not in CONVERTIBLE or last in _PLAIN_WORDS:
        return label, ""
    # bed_t is a temperature and sensor_G the seventh sensor.
    doubtful = last == "t" or parts[-1] in ("G", "H")
    if doubtful and not re.search(_QUANTITY, stem):
        return label, ""
    return stem, CONVERTIBLE[last]


def time_unit(label: str) -> str:
    """From `t_ms`, `Time (min)` or `seconds`; "" if the name gives none."""
    units = [standard_unit(word) for word in words(label)]
    stated = split_unit(label)[1] or next((u for u in reversed(units) if u in SECONDS_IN), "")
    return stated if stated in SECONDS_IN else ""


def is_time_name(label: str) -> bool:
    """`Elapsed time (s)` is; `Residence time (s)` and `T (K)` are not."""
    stem, unit = split_unit(label)
    parts = [word for word in words(stem) if word not in _QUALIFIERS]
    if parts == ["x", "value"]:  # LabVIEW
        return True
    if parts == ["t"] and (stem[-1].isdigit() or (unit and unit not in SECONDS_IN)):
        return False
    if len(parts) == 1 and len(parts[0]) > 1 and parts[0] not in ("min", "std", "us"):
        return parts[0] in _TIME_WORDS or standard_unit(parts[0]) in SECONDS_IN
    rest = [word for word in parts if word not in _TIME_WORDS]
    return len(rest) < len(parts) and all(standard_unit(word) in SECONDS_IN for word in rest)


def mentions_time(label: str) -> bool:
    return any(word in _TIME_WORDS - {"t", "ts"} for word in words(label))


def find_place(
    wanted: str, labels: Sequence[str], units: Sequence[str], numbers: Sequence[int]
) -> int | None:
    """The one label that `wanted` means. The closest way of matching decides."""
    wanted = tidy(wanted)
    stem, unit = split_unit(wanted)
    stems = [key(split_unit(label)[0]) for label in labels]
    ways = (
        [label == wanted for label in labels],
        [label.casefold() == wanted.casefold() for label in labels],
        [key(label) == key(wanted) for label in labels],
        [own == key(wanted) for own in stems],
        [key(own + units[i]) == key(stem + unit) for i, own in enumerate(stems)],
        [key(re.sub(r"[(\[].*", "", label)) == key(wanted) for label in labels],
    )
    for way in ways:
        places = [place for place, matches in enumerate(way) if matches and labels[place]]
        if len(places) > 1:
            fits = listing([f"{labels[place]} (column {numbers[place]})" for place in places])
            raise RecordingError(f"{quote(wanted)} fits {fits}; give its number")
        if places:
            return places[0]
    return next((place for place, number in enumerate(numbers) if str(number) == wanted), None)


def listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(names[:_MAX_LISTED]) + more
