"""What a feed line keeps over a restart, and what is left of it once its settings change."""

from msgspec import Struct

from agent.loop.conversion import SAME, Conversion
from agent.loop.estimation import Memory
from agent.loop.feed_alarms import NearlyEmpty
from agent.loop.freeze import SavedFreeze
from agent.loop.rescaling import SavedRescaling
from detectors import stillness
from detectors.massflow.auto import memory as auto_memory
from drivers.source import Meaning


class SavedFeed(Struct):
    coding: str
    rescaling: SavedRescaling
    method: str  # then a space, and the speed's coding if there is a speed
    memory: Memory | None
    rescaled: bool = False  # the scale was rescaled, by its readings or its registers
    freeze: SavedFreeze | None = None  # as release 0.2.0 kept it for the published methods
    meaning: Meaning | None = None
    speed_meaning: Meaning | None = None
    nearly_empty: NearlyEmpty | None = None
    needs_relearn: bool = False

    @property
    def learned(self) -> Memory | None:
        if freeze := self.freeze:
            return Memory({"stillness": freeze.learned, "frozen_at": freeze.frozen_at}, None)
        return self.memory if self.memory and self.memory.learned else None


def converted(memory: Memory, scale: Conversion, speed: Conversion | None) -> Memory:
    """With no `speed`, as for another method, only what holds for the scale itself is left."""
    if scale == speed == SAME:
        return memory
    learned = stillness.converted(memory.learned, *scale)
    learned |= auto_memory.converted(memory.learned, *scale, speed.gain if speed else None)
    return Memory(learned, memory.time_s)
