"""A trained model: its preparation, its maps and what training measured."""

from dataclasses import dataclass, field

from detectors.results import Floats
from detectors.som.arrays import require
from detectors.som.forecaster import Forecaster
from detectors.som.monitor import Monitor
from detectors.som.preparation import Scaling
from detectors.som.settings import Method
from detectors.som.shutdowns import Shutdowns


@dataclass(frozen=True, eq=False)
class Model:
    """The fields here and in the parts are the model file's format.

    The file is `{"format": "cfbmon-som", "version": 2, "crc32": ..., "model": {...}}`, and `crc32`
    covers the bytes of `model`. A new field needs a default value, and a new version if it changes
    the scores. tests/agent/som/ holds a model of each version with its scores.
    """

    columns: tuple[str, ...]  # all that scoring needs, in the order it takes them
    interval_s: float
    method: Method
    scaling: Scaling
    shutdowns: Shutdowns
    monitor: Monitor
    forecaster: Forecaster | None
    labels: str | None
    notices: tuple[str, ...]
    units: dict[str, str] = field(default_factory=dict)  # of the columns whose source gave one

    def __post_init__(self) -> None:
        used = [each.column for each in self.monitor.inputs]
        if self.forecaster:
            used += [self.forecaster.column, *(each.column for each in self.forecaster.inputs)]
            used += [each.input.column for each in self.forecaster.lag_report]
        conditions = {condition.column for condition in self.shutdowns.conditions}
        known = all(0 <= column < len(self.columns) for column in used)
        require(known and conditions <= set(self.columns), "a column is unknown")
        require(self.scaling.centre.shape == (len(self.columns),), "the scaling is cut")
        require(self.interval_s > 0, "the interval is not positive")

    @property
    def threshold(self) -> float:
        return self.monitor.threshold

    @property
    def shape(self) -> tuple[int, int]:
        return self.monitor.grid.shape

    @property
    def target(self) -> str | None:
        return self.columns[self.forecaster.column] if self.forecaster else None

    def u_matrix(self) -> Floats:
        return self.monitor.grid.u_matrix()
