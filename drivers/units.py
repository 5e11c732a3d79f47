"""Units: their spellings, and the sizes of those that can be converted."""

import re
import unicodedata
from typing import Literal

DisplayUnit = Literal["g", "kg", "t", "lb"]  # what a weighing indicator may show
KG_PER_UNIT = {"ug": 1e-9, "mg": 1e-6, "g": 0.001, "kg": 1.0, "t": 1000.0, "lb": 0.45359237}
KG_PER_UNIT["oz"] = KG_PER_UNIT["lb"] / 16
SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_PA_PER_UNIT = {"Pa": 1.0, "hPa": 100.0, "kPa": 1e3, "mbar": 100.0, "bar": 1e5, "psi": 6894.757293}
_PA_PER_UNIT |= {"MPa": 1e6, "mmH2O": 9.80665, "inH2O": 249.0889}

_SPELLINGS = {
    "kg": "kgs kilo kilos kilogram kilograms",
    "g": "gr gram grams gramm",
    "ug": "μg",
    "mg": "milligram milligrams",
    "t": "tonne tonnes",
    "lb": "lbs lbm pound pounds",
    "ns": "nanos nanoseconds",
    "us": "μs usec micros microseconds",
    "ms": "msec msecs millis millisecond milliseconds millitm",
    "s": "sec secs second seconds sek sekunden sekunder",
    "min": "mins minute minutes minuten",
    "h": "hr hrs hour hours std stunden",
    "d": "day days",
    "Pa": "pascal pascals",
}
CONVERTIBLE = {unit.lower(): unit for unit in (*KG_PER_UNIT, *SECONDS_IN, *_PA_PER_UNIT)}
CONVERTIBLE |= {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_OTHERS = (
    "% ‰ - ° °c °f c f k deg degc degf barg bara psig psia atm torr cmh2o mmhg "
    "v mv kv volt volts a ma amps w kw mw kwh j kj mj n kn nm newton newtons hz khz rpm ppm ppb "
    "m mm cm km μm ft l ml nl mol ton tons ct counts ohm db rh vol% wt% utc tph lpm slpm ph"
)
_KNOWN = {*CONVERTIBLE, *_OTHERS.split()}


def is_unit(text: str) -> bool:
    """Known units, and their products and quotients such as kg/m3."""
    text = text.casefold().replace(" ", "")
    parts = [re.sub(r"\^?[-−]?[1-4]$", "", part) for part in re.split("[/*·]", text)]
    return text in _KNOWN or all(part in _KNOWN for part in parts[text.startswith("1/") :])


def standard_unit(text: str) -> str:
    """`[KG]` and `kilograms` are `kg`. An unknown unit stays as it is.

    >>> [convert(2, standard_unit(unit), "kPa") for unit in ("[MPA]", "mPa", "mbar")]
    [2000.0, None, 0.2]
    """
    text = unicodedata.normalize("NFKC", text).strip()
    if text[:1] + text[-1:] in ("()", "[]", "{}", "<>"):
        text = text[1:-1].strip()
    if text in ("-", "Mg", "mS", "mPa"):  # none; and those whose case is their meaning
        return text.strip("-")
    return CONVERTIBLE.get(text.casefold(), text)


def convert(value: float, unit: str, to_unit: str) -> float | None:
    """None unless both are weights, times or pressures."""
    for sizes in (KG_PER_UNIT, SECONDS_IN, _PA_PER_UNIT):
        if unit in sizes and to_unit in sizes:
            return value * sizes[unit] / sizes[to_unit]
    return None
