import re
from inspect import signature
from pathlib import Path

import pytest

from detectors.change.adwin import Adwin
from detectors.change.density_ratio import DensityRatio
from detectors.change.martingale import Martingale
from detectors.change.methods import pressure_detector, setting_names, signal_detector
from detectors.change.pressure_auto import PressureAuto
from detectors.change.quantile_index import QuantileIndex
from detectors.change.shewhart import Shewhart
from detectors.change.signal_auto import SignalAuto

PUBLISHED = {
    "quantile-index": QuantileIndex,
    "shewhart": Shewhart,
    "density-ratio": DensityRatio,
    "martingale": Martingale,
    "adwin": Adwin,
}


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("shewart", {}, "method: 'shewart' is unknown; did you mean shewhart?"),
        ("adwin", {"windw": 50}, "windw: adwin has no such setting; did you mean window?"),
        ("adwin", {"name": 1}, "name: adwin has no such setting; choose from window, delta"),
        ("adwin", {"window": 50.5}, "window: 50.5 will not do; give a whole number from 20 to"),
        ("adwin", {"channels": 2}, "channels: adwin watches one channel; use martingale"),
        ("quantile-index", {"cumulative": "yes"}, "cumulative: 'yes' will not do; give true or"),
        ("quantile-index", {"side": "uper"}, "side: 'uper' is unknown; did you mean upper?"),
        ("quantile-index", {"threshold": 9}, "reference: too short for the index ever to reach"),
    ],
)
def test_a_bad_setting_names_its_key_and_the_remedy(name, settings, message):
    with pytest.raises(ValueError, match="^" + re.escape(message)):
        signal_detector(name, **settings)


@pytest.mark.parametrize("name", ["auto", *PUBLISHED])
@pytest.mark.parametrize("wrong", ["1", -1, float("nan"), 10**400, [1], {"a": 1}])
def test_every_setting_is_checked(name, wrong):
    for key in setting_names(PUBLISHED.get(name, SignalAuto)):
        with pytest.raises(ValueError, match=f"^{key}: "):
            signal_detector(name, **{key: wrong})
    for key in [*setting_names(PUBLISHED.get(name, PressureAuto)), "decimate_to_hz", "rate_hz"]:
        with pytest.raises(ValueError, match=f"^{key}: "):
            pressure_detector(name, 200, **{key: wrong})


def test_a_setting_overrides_the_pressure_default():
    assert pressure_detector("density-ratio", 200, threshold=7).threshold == 7


@pytest.mark.parametrize("build", [SignalAuto, PressureAuto, *PUBLISHED.values()])
def test_the_manual_lists_every_setting_with_its_default(build):
    page = (Path(__file__).parents[3] / "docs/methods/change-detection.md").read_text(
        encoding="utf-8"
    )
    for key in setting_names(build):
        default = signature(build).parameters[key].default
        shown = f"{default:g}" if type(default) is float else str(default).lower()
        assert f"| `{key}` | {shown} |" in page
