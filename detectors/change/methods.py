"""The change detectors, by the names that the configuration and the command line use."""

from collections.abc import Callable, Mapping
from inspect import signature

from detectors.change.adwin import Adwin
from detectors.change.base import Detector
from detectors.change.decimated import Decimated
from detectors.change.density_ratio import DensityRatio
from detectors.change.martingale import Martingale
from detectors.change.pressure_auto import PressureAuto
from detectors.change.quantile_index import QuantileIndex
from detectors.change.settings import choice, number, suggest, whole
from detectors.change.shewhart import Shewhart
from detectors.change.signal_auto import SignalAuto

_CLASSES: dict[str, Callable[..., Detector]] = {
    "auto": SignalAuto,
    "quantile-index": QuantileIndex,
    "shewhart": Shewhart,
    "density-ratio": DensityRatio,
    "martingale": Martingale,
    "adwin": Adwin,
}
_PRESSURE_CLASSES: dict[str, Callable[..., Detector]] = {"auto": PressureAuto}
METHODS = tuple(_CLASSES)

DECIMATE_TO_HZ = 25.0  # Maslov (2012) gives 20 Hz as the least that serves for bed pressure

# A bed's samples come fast and depend on each other, so windows are longer and thresholds higher.
PRESSURE_DEFAULTS: dict[str, dict[str, object]] = {
    "quantile-index": {"reference": 2000, "min_index": 100, "min_distance": 1000},
    "shewhart": {"learn": 1000, "span": 200},
    "density-ratio": {"window": 250, "reference": 1000, "threshold": 75.0, "every": 25},
    "martingale": {"alpha": 10_000.0},
    "adwin": {"window": 3000},
}


def signal_detector(name: str, /, channels: int = 1, **settings: object) -> Detector:
    """A detector for a slow series. Raises ValueError("KEY: what is wrong; remedy").

    >>> signal_detector("quantile-index", window=100, cumulative=True).update(0.0, 21.5)
    []
    """
    build = _CLASSES[choice("method", name, METHODS)]
    _refuse_unknown(name, settings, setting_names(build))
    if name == "martingale":
        return build(channels, **settings)
    if whole("channels", channels, 1) > 1:
        raise ValueError(f"channels: {name} watches one channel; use martingale for several")
    return build(**settings)


def pressure_detector(name: str, rate_hz: float, /, **settings: object) -> Detector:
    """A detector for a raw waveform. Raises ValueError("KEY: what is wrong; remedy").

    >>> pressure_detector("shewhart", 5000, windw=100)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    ValueError: windw: shewhart has no such setting; did you mean window? ...
    """
    build = (_CLASSES | _PRESSURE_CLASSES)[choice("method", name, METHODS)]
    if name in _PRESSURE_CLASSES:
        _refuse_unknown(name, settings, setting_names(build))
        return build(rate_hz, **settings)
    _refuse_unknown(name, settings, [*setting_names(build), "decimate_to_hz"])
    slow_hz = number("decimate_to_hz", settings.pop("decimate_to_hz", DECIMATE_TO_HZ), 1, 1000)
    factor = max(1, round(number("rate_hz", rate_hz, 1e-6, 1e6) / slow_hz))
    return Decimated(build(**PRESSURE_DEFAULTS[name] | settings), factor, rectify=name == "adwin")


def setting_names(build: Callable[..., Detector]) -> list[str]:
    parameters = signature(build).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


def _refuse_unknown(name: str, settings: Mapping[str, object], known: list[str]) -> None:
    for key in settings:
        if key not in known:
            raise ValueError(f"{key}: {name} has no such setting; {suggest(key, known)}")
