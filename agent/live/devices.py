"""The drivers of a configuration, as one source of inputs."""

import logging
from collections import defaultdict

from agent.config.schema import Config
from agent.loop.step import Inputs
from drivers.daq.reader import DaqReader
from drivers.modbus.poller import Point, Poller
from drivers.plc.written import WrittenValue
from drivers.readings import Clock, LinkHealth

log = logging.getLogger(__name__)


class Devices:
    """A device that is absent delays nothing: its thread keeps trying."""

    def __init__(self, config: Config, clock: Clock) -> None:
        self.written = {
            name: WrittenValue(config.written_coding(name), s.poll_s, s.silence_s, clock)
            for name, s in config.signals.items()
            if s.source == "plc"
        }
        asked = {name: p for name, p in config.polled.items() if name not in self.written}
        self._points = {name: Point(p, p.coding(), p.poll_s) for name, p in asked.items()}
        buses: defaultdict[str, list[Point]] = defaultdict(list)
        for point in self._points.values():
            buses[point.link.place].append(point)
        self._readers = {name: DaqReader(daq, clock) for name, daq in config.daqs.items()}
        self._drivers: list[Poller | DaqReader] = [*self._readers.values()]
        self._drivers += [Poller(points, clock) for points in buses.values()]
        self._was_up: dict[str, bool] = {}

    def start(self) -> None:
        for driver in self._drivers:
            driver.start()

    def stop(self) -> None:
        for driver in self._drivers:
            driver.stop()

    def links(self) -> dict[str, LinkHealth]:
        sources: dict[str, Point | WrittenValue | DaqReader]
        sources = {**self._points, **self.written, **self._readers}
        return {name: source.health() for name, source in sources.items()}

    def gather(self) -> Inputs:
        """All that has come since the last call."""
        links = self.links()
        inputs = Inputs(
            readings={name: point.inbox.drain() for name, point in self._points.items()}
            | {name: value.drain() for name, value in self.written.items()},
            blocks={k: v for reader in self._readers.values() for k, v in reader.drain().items()},
            link_problems={name: link.problem for name, link in links.items() if link.problem},
        )
        for name, link in links.items():
            if link.warning:
                inputs.conditions.present["sample_rate", name] = link.warning
            self._log_change(name, link)
        return inputs

    def _log_change(self, name: str, link: LinkHealth) -> None:
        if link.up != self._was_up.get(name) and (link.up or link.problem):
            self._was_up[name] = link.up
            if link.up:
                log.info("%s: reading %s", name, link.address)
            else:
                log.warning("%s: %s", name, link.problem)
