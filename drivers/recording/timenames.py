"""What people call a time column."""

from drivers.recording.model import SECONDS_IN
from drivers.recording.names import split_unit, standard_unit, words

DATE_WORDS = {"date", "datetime", "datum", "pvm", "päivämäärä", "fecha", "dato", "serial"}
_TIME_WORDS = DATE_WORDS | {
    *("time", "times", "t", "ts", "timestamp", "stamp", "elapsed", "epoch", "unix", "unixtime"),
    *("utc", "uptime", "runtime", "clock", "when", "zeit", "uhrzeit", "zeitstempel", "messzeit"),
    *("aika", "aikaleima", "tid", "tijd", "temps", "heure", "tiempo", "hora", "tempo", "czas"),
    *("时间", "時間", "время"),
}
_QUALIFIERS = {"rel", "relative", "abs", "absolute", "test", "run", "sample", "log", "scan", "in"}
_QUALIFIERS |= {"local", "of", "since", "from", "start", "system", "pc", "and", "excel"}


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
