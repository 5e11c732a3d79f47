"""A scale's speed and refill contact from a recording, as the loop would hand them over."""

from operator import itemgetter

import numpy as np

from agent.errors import InputError
from agent.loop.estimation import Followed
from agent.loop.settings import FeedSettings
from agent.replay.pace import freshness_of
from drivers.recording import Recording

_STEP_S = 1.0


def load_followed(recording: Recording, settings: FeedSettings) -> list[Followed]:
    """In time order. Each has its own times, and is unknown once it is stale."""
    samples: list[Followed] = []
    for kind, name in (("speed", settings.speed), ("refill", settings.refill)):
        if name is None:
            continue
        column, last_s = recording.find(name), np.inf
        stale_s = freshness_of(recording, column, _STEP_S).invalid_after_s
        for times_s, values, _ in recording.chunks([column]):
            known = np.isfinite(values[:, 0])
            for time_s, value in zip(
                times_s[known].tolist(), values[known, 0].tolist(), strict=True
            ):
                if time_s - last_s > stale_s:
                    samples.append((last_s + stale_s, kind, None))
                samples.append((time_s, kind, value))
                last_s = time_s
        if last_s == np.inf:
            raise InputError(f"--{kind}: the column {column.name!r} has no numbers")
        samples.append((last_s + stale_s, kind, None))
    return sorted(samples, key=itemgetter(0))
