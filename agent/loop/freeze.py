"""The frozen-reading rule of `detectors.stillness`, in words and as saved state, for signals."""

from msgspec import Struct

from agent.wording import duration, figure
from detectors.stillness import FreezeWatch


class SavedFreeze(Struct):
    learned: dict[str, bool | float]
    frozen_at: float | None  # the value, if it was frozen


class Freeze:
    def __init__(self, frozen_at: float | None = None, fault: str = "") -> None:
        self._watch = FreezeWatch(frozen_at)
        self.stillness = self._watch.stillness
        self.fault = fault  # in words, while the reading is frozen

    def update(self, time_s: float, value: float, *, excused: bool) -> None:
        """`excused` means that the value may rightly stand still, as when the screw has stopped."""
        self._watch.update(time_s, value, excused=excused)
        stillness = self.stillness
        still = f"for {duration(stillness.still_s)}" if stillness.frozen else "for some time"
        self.fault = f"it has read {figure(value, 6)} {still}" if self._watch.frozen else ""

    def save(self) -> SavedFreeze:
        saved = self._watch.save()
        return SavedFreeze(saved["stillness"], saved["frozen_at"])

    def restore(self, saved: SavedFreeze) -> None:
        self._watch.restore({"stillness": saved.learned, "frozen_at": saved.frozen_at})
