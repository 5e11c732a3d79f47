"""The alarm conditions of a feed line that has a usable flow."""

import math

from msgspec import Struct

from agent.alarms.limits import Limits
from agent.loop.conversion import Conversion
from agent.loop.settings import FeedSettings
from agent.loop.step import EstimateRow
from agent.values import Quality, Reason, Stage
from agent.wording import duration, figure
from detectors.massflow.base import SECONDS_PER_HOUR

_OVERSHOOT_S = 60.0  # the estimate runs on for a while after the hopper has run empty
_RESTART_S = 120.0  # for an empty hopper to be refilled and its flow to show again
_NOISE_MARGIN = 4
_LEAST_REFILL_S = 30.0  # of the flow: a smaller rise may be the estimate coming back from too low
_WARNING_DEADBAND = 0.25  # of `empty_warning_s`


class NearlyEmpty(Struct):
    """While the warning stands."""

    level_kg: float  # only a mass above this shows that someone has refilled
    empty: bool


class FeedAlarms:
    def __init__(self, settings: FeedSettings) -> None:
        self._flow_limits = Limits(None, None)
        self._mass_limits = Limits(None, None)
        self._nearly_empty_kg = self._empty_s = -math.inf
        self._upset_since_s: float | None = None
        self._knows_level = False  # whether the warning's state has been judged or restored
        self._saw_feeder = False  # running or blocked, so that a stop now is a real one
        self.reconfigure(settings)

    def reconfigure(self, settings: FeedSettings) -> None:
        self._settings = settings
        self._flow_limits.set(
            settings.flow_low_kg_h, settings.flow_high_kg_h, settings.deadband_kg_h
        )
        self._mass_limits.set(settings.low_kg, None)

    def save(self, now_s: float) -> NearlyEmpty | None:
        if self._nearly_empty_kg == -math.inf:
            return None
        return NearlyEmpty(self._nearly_empty_kg, now_s - self._empty_s <= _RESTART_S)

    def restore(self, saved: NearlyEmpty | None, conversion: Conversion, now_s: float) -> None:
        if saved and not self._knows_level:
            self._nearly_empty_kg = conversion.of(saved.level_kg)
            self._empty_s = now_s if saved.empty else -math.inf
        self._knows_level = True

    def forget_feeder(self) -> None:
        """The estimator starts anew, and takes a blocked screw for a stopped one at first."""
        self._saw_feeder = False

    def take_as_well(self) -> None:
        """An operator says that the line is as it should be."""
        self._knows_level = self._saw_feeder = True

    def rules_out(self, kind: str, latest: EstimateRow, *, with_speed: bool) -> bool:
        """For a kind that `find` has just not found. `with_speed` means that one is trusted."""
        good, blocked = latest.quality is Quality.GOOD, latest.stage is Stage.BLOCKED
        if latest.reason is Reason.IMPLAUSIBLE:
            return False
        match kind:
            case "flow_low" | "flow_high":
                side = kind.removeprefix("flow_")
                return blocked or self._flow_limits.rules_out(side, latest.flow_kg_h)
            case "hopper_low":
                return self._mass_limits.rules_out("low", latest.mass_kg)
            case "running_empty":
                return self._knows_level or not self._settings.empty_warning_s
            case "blockage":
                return good and (with_speed or self._saw_feeder)
            case "bridging":
                return good and (with_speed or not self._settings.speed)
            case _:
                return good and kind == "long_refill"

    def time_to_empty_s(self, latest: EstimateRow) -> float | None:
        """Unknown without a clear flow, and well below empty, where the scale's zero is off."""
        left_s = self._seconds_left(latest)
        return None if left_s is None or left_s < -_OVERSHOOT_S else max(left_s, 0.0)

    def find(
        self, now_s: float, latest: EstimateRow, noise_kg: float, bridging: str | None
    ) -> dict[str, str]:
        """The kinds of alarm whose condition is present, each with its detail."""
        if latest.reason is Reason.IMPLAUSIBLE:  # nothing follows from such a mass
            return {}
        settings, found = self._settings, {}
        margin_kg = _NOISE_MARGIN * noise_kg
        if (left_s := self._seconds_left(latest)) is not None:
            deadband = _WARNING_DEADBAND * (self._nearly_empty_kg > -math.inf)
            warning_s, self._knows_level = settings.empty_warning_s * (1 + deadband), True
            soon = left_s >= -_OVERSHOOT_S and max(left_s, 0.0) < warning_s
            level_kg = max(latest.mass_kg, settings.empty_kg) + margin_kg
            level_kg += latest.flow_kg_h * _LEAST_REFILL_S / SECONDS_PER_HOUR
            self._nearly_empty_kg = level_kg if soon else -math.inf
        # Keep the warning when the flow stops, since an empty hopper is why it stopped.
        if latest.mass_kg <= self._nearly_empty_kg:
            left = "no flow" if left_s is None else f"{duration(max(left_s, 0.0))} left"
            found["running_empty"] = left
            stays_empty = left_s is None and now_s - self._empty_s <= _RESTART_S
            if stays_empty or latest.mass_kg <= settings.empty_kg + margin_kg:
                self._empty_s = now_s
        if self._mass_limits.judge(latest.mass_kg):
            found["hopper_low"] = f"{figure(latest.mass_kg)} kg"

        blocked = latest.stage is Stage.BLOCKED
        self._saw_feeder = self._saw_feeder or blocked or latest.stage is Stage.BURNING
        if not blocked and (verdict := self._flow_limits.judge(latest.flow_kg_h)):
            found[f"flow_{verdict[0]}"] = f"{figure(latest.flow_kg_h)} kg/h, limit {verdict[1]:g}"
        if now_s - self._empty_s > _RESTART_S:  # an empty hopper explains both
            if blocked:
                found["blockage"] = "no flow"
            if bridging is not None:
                found["bridging"] = bridging

        if latest.stage not in (Stage.REFILLING, Stage.DISTURBED):
            self._upset_since_s = None
        elif self._upset_since_s is None:
            self._upset_since_s = now_s
            self._knows_level = self._knows_level or latest.stage is Stage.REFILLING
        elif (upset_s := now_s - self._upset_since_s) > settings.max_refill_s:
            found["long_refill"] = f"{latest.stage} for {duration(upset_s)}"
        return found

    def _seconds_left(self, latest: EstimateRow) -> float | None:
        """Negative below empty."""
        if latest.flow_kg_h > 2 * latest.flow_sd_kg_h:
            return (latest.mass_kg - self._settings.empty_kg) / latest.flow_kg_h * SECONDS_PER_HOUR
        return None
