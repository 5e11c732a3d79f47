"""The sources of a configuration, as one giver of inputs."""

import logging
from collections.abc import Mapping
from typing import Any

from agent.config.schema import Config
from agent.loop.step import Inputs
from drivers.plc.source import PlcSource
from drivers.plc.written import WrittenValue
from drivers.readings import Clock, LinkHealth
from drivers.source import Line, Source, by_line, drain_all, stop_all
from drivers.worker import Worker

log = logging.getLogger(__name__)


class Devices:
    """A device that is absent delays nothing: its thread keeps trying."""

    def __init__(self, config: Config, clock: Clock) -> None:
        self._clock = clock
        self._sources: dict[Line, Source[Any]] = {}
        self._was_up: dict[str, bool] = {}
        self._origin_s: float | None = None  # when the polls began
        self.configure(config)

    def configure(self, config: Config) -> None:
        """Also between two steps. It never waits, and what has not changed runs on undisturbed."""
        saved, retired, sources, added = self.save(), dict(self._sources), {}, []
        for line, sections in by_line(config.sections).items():
            if source := retired.pop(line, None):
                source.configure(sections)
            else:
                source_type, _ = line
                added.append(source := source_type(sections, self._clock))
            sources[line] = source
        self._sources, self._names = sources, list(config.sections)  # viewers' threads read both
        self.restore(saved)
        for source in retired.values():
            source.stop(wait_s=0)
        if self._origin_s is not None:
            for source in added:
                if source.worker:
                    source.worker.predecessors = [s.worker for s in retired.values() if s.worker]
                source.start(self._origin_s)

    def start(self) -> None:
        self._origin_s = self._clock()
        for source in self._sources.values():
            source.start(self._origin_s)

    def stop(self) -> None:
        stop_all(self._sources.values())

    @property
    def workers(self) -> list[Worker]:
        return [source.worker for source in self._sources.values() if source.worker]

    @property
    def written(self) -> dict[str, WrittenValue]:
        """What the PLC's server is to take writes for."""
        return next((s.values for s in self._sources.values() if isinstance(s, PlcSource)), {})

    def links(self) -> dict[str, LinkHealth]:
        """In the order of the configuration."""
        links = {k: v for source in self._sources.values() for k, v in source.health().items()}
        return {name: links[name] for name in self._names if name in links}

    def gather(self) -> Inputs:
        """All that has come since the last call."""
        links = self.links()
        problems = {name: link.problem for name, link in links.items() if link.problem}
        inputs = Inputs(*drain_all(self._sources.values()), link_problems=problems)
        for name, link in links.items():
            if link.warning:
                inputs.conditions.present["sample_rate", name] = link.warning
            self._log_change(name, link)
        return inputs

    def accept(self, name: str) -> None:
        """Take a device's present decimal point and unit as the right ones."""
        for source in self._sources.values():
            source.accept(name)

    def save(self) -> dict[str, Any]:
        return {k: v for source in self._sources.values() for k, v in source.save().items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        for source in self._sources.values():
            source.restore(state)

    def _log_change(self, name: str, link: LinkHealth) -> None:
        if link.up != self._was_up.get(name) and (link.up or link.problem):
            self._was_up[name] = link.up
            if link.up:
                log.info("%s: reading %s", name, link.address)
            else:
                log.warning("%s: %s", name, link.problem)
