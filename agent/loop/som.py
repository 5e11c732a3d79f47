"""A self-organizing map that scores the other channels' values."""

from collections import deque
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from agent.loop.step import Output, Row
from agent.values import Quality, SomState
from agent.wording import figure

if TYPE_CHECKING:
    from detectors.som.model import Model
    from detectors.som.scoring import Score

_TRAJECTORY_ROWS = 120


class SomChannel:
    def __init__(self, name: str, model: Model, stamp: object = None) -> None:
        """`stamp` differs once the model's file has been replaced."""
        self.name, self.model, self.stamp = name, model, stamp
        self.trajectory: deque[int] = deque(maxlen=_TRAJECTORY_ROWS)
        self._score: Score | None = None
        self._scored_s: float | None = None
        self.restart()

    @property
    def quality(self) -> Quality:
        """Held means scored on what remains, with some inputs missing."""
        if self._score is None or self._score.node < 0:
            return Quality.INVALID
        return Quality.HELD if self._score.missing else Quality.GOOD

    def step(
        self, now_s: float, unix_s: float | None, values: Mapping[str, float], out: Output
    ) -> None:
        row = np.array([values[name] for name in self.model.columns])
        self._score = score = self._scorer.update(now_s, row, unix_s)
        if score.node < 0:
            out.conditions.unknown[self.name] = ""
            return
        self._record(now_s, score, out)
        present = out.conditions.present
        if score.abnormal:
            present["abnormal", self.name] = ", ".join(score.causes)
        if score.exceeds and score.forecast is not None:
            present["forecast_limit", self.name] = f"{self.model.target} {figure(score.forecast)}"

    def rules_out(self, kind: str, now_s: float) -> bool:
        """A missing input may be the very one that was abnormal."""
        if kind == "forecast_limit" and self.model.target:
            return self._score is not None and self._score.forecast is not None
        return kind != "abnormal" or self.quality is Quality.GOOD

    def restart(self) -> None:
        from detectors.som.scoring import Scorer  # late, as most rigs have no map

        self._scorer, self._score = Scorer(self.model), None

    def state(self, now_s: float) -> SomState:
        score = self._score if self.quality is not Quality.INVALID else None
        return SomState(
            name=self.name,
            link="",
            device=self.name,
            quality=self.quality,
            age_s=None if self._scored_s is None else now_s - self._scored_s,
            error=float(score.error) if score else 0.0,
            threshold=float(self.model.threshold),
            abnormal=bool(score and score.abnormal),
            node=int(score.node) if score else -1,
            causes=score.causes if score else (),
            missing=self._score.missing if self._score else self.model.columns,
            shutdown=bool(score and score.shutdown),
            target=self.model.target,
            forecast=score.forecast if score else None,
            exceeds=bool(score and score.exceeds),
            certainty=float(score.certainty) if score else 0.0,
        )

    def _record(self, now_s: float, score: Score, out: Output) -> None:
        self._scored_s = now_s
        self.trajectory.append(int(score.node))
        verdict = (score.error, score.abnormal, score.node, "; ".join(score.causes))
        outlook = (score.forecast, score.exceeds, score.certainty)
        out.rows.append(Row("som", self.name, (now_s, *verdict, *outlook)))
