"""Column names and the units in them."""

import re
import unicodedata
from collections.abc import Sequence

from drivers.recording.model import RecordingError, quote

_SPELLINGS = {
    "kg": "kg kgs kilo kilos kilogram kilograms",
    "g": "g gr gram grams gramm",
    "mg": "mg",
    "t": "t tonne tonnes",
    "lb": "lb lbs lbm pound pounds",
    "oz": "oz",
    "ns": "ns nanos nanoseconds",
    "us": "us μs usec micros microseconds",
    "ms": "ms msec msecs millis millisecond milliseconds millitm",
    "s": "s sec secs second seconds sek sekunden sekunder",
    "min": "min mins minute minutes minuten",
    "h": "h hr hrs hour hours std stunden",
    "d": "d day days",
    "Pa": "pa pascal pascals",
    "kPa": "kpa",
    "hPa": "hpa",
    "bar": "bar",
    "mbar": "mbar",
    "psi": "psi",
}
_STANDARD = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_OTHER_UNITS = (
    "% ‰ - ° °c °f c f k deg degc degf mpa barg bara psig psia atm torr mmh2o cmh2o inh2o mmhg "
    "v mv kv volt volts a ma amps w kw mw kwh j kj mj n kn nm newton newtons hz khz rpm ppm ppb "
    "m mm cm km μm ft l ml nl mol ton tons ct μg counts ohm db rh vol% wt% utc tph lpm slpm ph"
)
_KNOWN = {*_STANDARD, *_OTHER_UNITS.split()}
_PLAIN_WORDS = {"min", "d", "day", "us", "std", "gr", "second", "minute", "hour"}  # T_min, T_std
_BRACKETED = re.compile(r"(.*?)[\s_]*([(\[{<])([^()\[\]{}<>]*)[)\]}>]")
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


def is_unit(text: str) -> bool:
    """Known units, and their products and quotients such as kg/m3."""
    text = text.casefold().replace(" ", "")
    parts = [re.sub(r"\^?[-−]?[1-4]$", "", part) for part in re.split("[/*·]", text)]
    return text in _KNOWN or all(part in _KNOWN for part in parts[text.startswith("1/") :])


def standard_unit(text: str) -> str:
    """`[KG]` and `kilograms` are `kg`."""
    text = tidy(text)
    if (match := _BRACKETED.fullmatch(text)) and not match[1]:
        text = match[3].strip()
    if text in ("-", "Mg", "mS"):  # none; and two whose case is their meaning
        return text.strip("-")
    return _STANDARD.get(text.casefold(), text)


def split_unit(label: str) -> tuple[str, str]:
    """The name without its unit, and the unit: from `Mass (kg)`, `Mass/kg` or `mass_kg`."""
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
    if not stem or last not in _STANDARD or last in _PLAIN_WORDS:
        return label, ""
    # bed_t is a temperature and sensor_G the seventh sensor.
    doubtful = last == "t" or parts[-1] in ("G", "H")
    if doubtful and not re.search(r"(?i)mass|weigh|net|gross|total|time", stem):
        return label, ""
    return stem, _STANDARD[last]


def find_place(wanted: str, labels: Sequence[str], units: Sequence[str]) -> int | None:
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
            fits = listing([f"{labels[place]} (column {place + 1})" for place in places])
            raise RecordingError(f"{quote(wanted)} fits {fits}; give the full name or the number")
        if places:
            return places[0]
    return int(wanted) - 1 if wanted.isdecimal() and 1 <= int(wanted) <= len(labels) else None


def listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(names[:_MAX_LISTED]) + more
