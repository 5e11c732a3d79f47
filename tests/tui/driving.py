"""A user at the keyboard, who sees only what is on the screen."""

import asyncio
import re
import time
from contextlib import asynccontextmanager

from tui.app import Viewer

SMALL, LARGE = (80, 24), (160, 48)
PATIENCE_S = 90  # only ever used up by a failure


class User:
    def __init__(self, pilot):
        self.pilot, self.app = pilot, pilot.app

    @property
    def strips(self):
        return self.app.screen._compositor.render_strips()

    @property
    def text(self):
        return "\n".join(strip.text for strip in self.strips)

    @property
    def coloured(self):
        """All the text that is not in the terminal's own ink."""
        segments = (segment for strip in self.strips for segment in strip if segment.style)
        return "".join(s.text for s in segments if s.style.color and not s.style.color.is_default)

    async def until(self, condition):
        end_s = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < end_s, (
                f"waited in vain, with this on the screen:\n{self.text}"
            )
            await asyncio.sleep(0.2)

    async def sees(self, *patterns):
        """Returns the screen on which all of them were."""
        shown = [""]

        def found():
            shown[0] = self.text
            return all(re.search(pattern, shown[0]) for pattern in patterns)

        await self.until(found)
        return shown[0]

    async def presses(self, *keys):
        await self.pilot.press(*keys)

    async def types(self, text):
        await self.presses(*text, "enter")


@asynccontextmanager
async def watching(client, size=SMALL, **options):
    async with Viewer(client, **options).run_test(size=size, notifications=True) as pilot:
        yield User(pilot)
