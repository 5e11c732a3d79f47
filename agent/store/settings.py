"""The settings of the store. Their fields are configuration keys."""

from dataclasses import dataclass

from drivers.settings import check_range


@dataclass(frozen=True, kw_only=True)
class StoreConfig:
    """Days are days that the agent has run, which no jump of the clock can change."""

    raw_days: float = 30.0
    minutes_days: float = 365.0
    max_mb: float = 2000.0
    waveforms_mb: float = 200.0  # captured around changes
    recorded_mb: float = 500.0  # the waveforms of periods that record

    def __post_init__(self) -> None:
        check_range("raw_days", self.raw_days, 0.01)
        check_range("minutes_days", self.minutes_days, self.raw_days)
        check_range("max_mb", self.max_mb, 5)
        check_range("waveforms_mb", self.waveforms_mb, 0)
        check_range("recorded_mb", self.recorded_mb, 0)

    def waveform_cap_mb(self, *, recorded: bool) -> float:
        """Neither kind gets more than a quarter of the whole cap."""
        return min(self.recorded_mb if recorded else self.waveforms_mb, self.max_mb / 4)
