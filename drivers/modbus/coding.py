"""The keys that turn registers into a value, whether we read them or the PLC writes them."""

import dataclasses
from abc import abstractmethod
from dataclasses import dataclass

from drivers.modbus.profiles import Profile
from drivers.scaling import LoopKeys
from drivers.settings import check_range, given
from drivers.source import ReadingSettings


@dataclass(frozen=True, kw_only=True)
class RegisterSettings(ReadingSettings, LoopKeys):
    decimals: int | None = None
    missing: tuple[float, ...] | None = None
    extremes_missing: bool | None = None

    def __post_init__(self) -> None:
        ReadingSettings.__post_init__(self)
        check_range("decimals", self.decimals or 0, 0, 9)
        self.check_loop()

    @abstractmethod
    def _unscaled(self) -> Profile:
        """Where the number is, and how it is coded."""

    def coding(self, unit_factor: float = 1.0) -> Profile:
        """Our factor and offset come on top of the profile's own. A scale's gives kilograms."""
        profile, unit_factor = self._unscaled(), unit_factor * self.unit_factor
        factor, offset = self.through_loop(
            self.factor / 10 ** (self.decimals or 0) * profile.factor,
            self.factor * profile.offset + self.offset,
        )
        limits, saturation = self.loop_limits()
        # A transmitter that fails at other currents than NAMUR's does not saturate at NAMUR's.
        usual = (
            self.fault_low_ma == LoopKeys.fault_low_ma,
            self.fault_high_ma == LoopKeys.fault_high_ma,
        )
        limits += [limit for limit, holds in zip(saturation, usual, strict=False) if holds]
        return dataclasses.replace(
            profile,
            factor=unit_factor * factor,
            offset=unit_factor * offset,
            limits=tuple(limit._replace(level=unit_factor * limit.level) for limit in limits),
            **given(self, ("missing", "extremes_missing", "plausible")),
        )
