"""How much of a rig's raw data fits under the store's caps."""

from collections.abc import Iterator

from agent.config.assemble import signal_settings
from agent.config.schema import Config
from agent.errors import InputError
from agent.store.upkeep import usable_mb
from agent.wording import duration, figure

_DAY_S = 86400
# What a row takes in the file beside its channel's name, with its share of the pages' slack.
# The soak benchmark and a test compare the result with a store.
_READING, _ESTIMATE, _FEEDER, _PRESSURE, _SIGNAL, _SCORE, _SOM = 40, 110, 40, 144, 53, 55, 80
_MINUTE, _SAMPLE = 70, 4


def capacity_words(config: Config) -> str:
    """Minute averages outlive the raw rows, so the room for those shrinks as the store ages."""
    limits, (raw_mb, minutes_mb) = config.store, daily_mb(config)
    first = usable_mb(limits) / (raw_mb + minutes_mb)
    last = min((usable_mb(limits) - minutes_mb * limits.minutes_days) / raw_mb, first)
    words = f"about {_days(first)} of raw data fit in {limits.max_mb:g} MB"
    if last >= limits.raw_days:
        return f"{words}, and {limits.raw_days:g} are kept"
    if first < limits.raw_days:
        words += f", not the {limits.raw_days:g} of raw_days"
    if last <= 0:
        full = _days(usable_mb(limits) / minutes_mb)
        return f"{words}; minute averages will take all of that room within {full}"
    return f"{words}; {_days(last)} after {limits.minutes_days:g} days of minute averages"


def recording_words(config: Config) -> str:
    """The warning before a period that records. Raises `InputError` if nothing would be kept."""
    samples_hz = sum(daq.rate_hz * len(daq.channels) for daq in config.daqs.values())
    if not samples_hz:
        raise InputError("--record keeps raw pressure, and the rig has no [daqs]; leave it out")
    if not (cap_mb := config.store.waveform_cap_mb(recorded=True)):
        raise InputError("--record would keep nothing; raise recorded_mb in [store]")
    mb_s = samples_hz * _SAMPLE / 1e6
    key = "recorded_mb" if cap_mb == config.store.recorded_mb else "a quarter of max_mb"
    return (
        f"raw pressure takes {figure(3600 * mb_s, 2)} MB an hour, and the cap on all recordings is "
        f"{cap_mb:g} MB ({key}): {duration(cap_mb / mb_s)} fit, and then the oldest are deleted"
    )


def daily_mb(config: Config) -> tuple[float, float]:
    """Of raw rows, and of minute averages. Waveforms come on top."""
    rows = list(_rows(config))
    raw = sum((size + len(name)) * _DAY_S / every_s for name, size, every_s, _ in rows)
    minutes = sum(
        (_MINUTE + len(name)) * averaged * _DAY_S / max(every_s, 60)
        for name, _, every_s, averaged in rows
    )
    return raw / 1e6, minutes / 1e6


def _rows(config: Config) -> Iterator[tuple[str, int, float, int]]:
    """Each kind: its channel, its bytes, the time between two, and the averages made of it."""
    detectors: dict[str, int] = {}
    for name, scale in config.scales.items():
        yield name, _READING, scale.poll_s, 0
        yield name, _ESTIMATE + _FEEDER * bool(scale.speed), scale.poll_s, 7 if scale.speed else 5
        detectors[name] = len(scale.detectors)
    for daq in config.daqs.values():
        for tap in daq.channels:
            yield tap.name, _PRESSURE, max(config.step_s, 1 / daq.rate_hz), 11 if tap.load else 10
            detectors[tap.name] = len(tap.detectors)
    for name, signal in config.signals.items():
        yield name, _SIGNAL, getattr(signal, "poll_s", config.step_s), 1
        detectors[name] = len(signal_settings(name, signal, config.scales.values()).detectors)
    yield from ((name, _SOM, config.step_s, 1) for name in config.soms)
    for name, count in detectors.items():
        yield from [(name, _SCORE, max(config.step_s, 1.0), 1)] * count


def _days(days: float) -> str:
    return f"{figure(days, 2)} days"
