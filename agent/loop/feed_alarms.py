"""The alarm conditions of a feed line that has a usable flow."""

import math

from agent.alarms.limits import Limits
from agent.loop.settings import FeedSettings
from agent.loop.step import EstimateRow
from agent.values import Stage
from agent.wording import duration, figure
from detectors.massflow.base import SECONDS_PER_HOUR

_OVERSHOOT_S = 60.0  # the estimate runs on for a while after the hopper has run empty
_RESTART_S = 120.0  # for an empty hopper to be refilled and its flow to show again
_NOISE_MARGIN = 4


class FeedAlarms:
    def __init__(self, settings: FeedSettings) -> None:
        self._flow_limits = Limits(None, None)
        self._mass_limits = Limits(None, None)
        self._time_limits = Limits(None, None)
        self._nearly_empty_kg = self._empty_s = -math.inf
        self._upset_since_s: float | None = None
        self.reconfigure(settings)

    def reconfigure(self, settings: FeedSettings) -> None:
        self._settings = settings
        self._flow_limits.set(
            settings.flow_low_kg_h, settings.flow_high_kg_h, settings.deadband_kg_h
        )
        self._mass_limits.set(settings.low_kg, None)
        self._time_limits.set(settings.empty_warning_s, None, settings.empty_warning_s / 4)

    def time_to_empty_s(self, latest: EstimateRow) -> float | None:
        """Unknown without a clear flow, and well below empty, where the scale's zero is off."""
        left_s = self._seconds_left(latest)
        return None if left_s is None or left_s < -_OVERSHOOT_S else max(left_s, 0.0)

    def find(
        self, now_s: float, latest: EstimateRow, noise_kg: float, bridging: str | None
    ) -> dict[str, str]:
        """The kinds of alarm whose condition is present, each with its detail."""
        settings, found = self._settings, {}
        margin_kg = _NOISE_MARGIN * noise_kg
        if (left_s := self._seconds_left(latest)) is not None:
            soon = left_s >= -_OVERSHOOT_S and self._time_limits.judge(max(left_s, 0.0))
            level_kg = max(latest.mass_kg, settings.empty_kg) + margin_kg
            self._nearly_empty_kg = level_kg if soon else -math.inf
        # Keep the warning when the flow stops, since an empty hopper is why it stopped.
        if latest.mass_kg <= self._nearly_empty_kg:
            left = "no flow" if left_s is None else f"{duration(max(left_s, 0.0))} left"
            found["running_empty"] = left
            if latest.mass_kg <= settings.empty_kg + margin_kg:
                self._empty_s = now_s
        if self._mass_limits.judge(latest.mass_kg):
            found["hopper_low"] = f"{figure(latest.mass_kg)} kg"

        blocked = latest.stage is Stage.BLOCKED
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
        elif (upset_s := now_s - self._upset_since_s) > settings.max_refill_s:
            found["long_refill"] = f"{latest.stage} for {duration(upset_s)}"
        return found

    def _seconds_left(self, latest: EstimateRow) -> float | None:
        """Negative below empty."""
        if latest.flow_kg_h > 2 * latest.flow_sd_kg_h:
            return (latest.mass_kg - self._settings.empty_kg) / latest.flow_kg_h * SECONDS_PER_HOUR
        return None
