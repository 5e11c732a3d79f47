"""The drivers of a configuration, as one source of inputs."""

import logging
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from agent.config.schema import Config
from agent.loop.step import Inputs
from drivers.daq.reader import DaqReader
from drivers.modbus.link import ClientLink
from drivers.modbus.poller import Point, Poller
from drivers.plc.written import WrittenValue
from drivers.readings import Clock, LinkHealth
from drivers.settings import only
from drivers.worker import Worker

log = logging.getLogger(__name__)


class Devices:
    """A device that is absent delays nothing: its thread keeps trying."""

    def __init__(self, config: Config, clock: Clock) -> None:
        self.written: dict[str, WrittenValue] = {}
        self._clock = clock
        self._points: dict[str, Point] = {}
        self._pollers: dict[object, Poller] = {}  # by bus
        self._readers: dict[str, DaqReader] = {}
        self._was_up: dict[str, bool] = {}
        self._origin_s: float | None = None  # when the polls began
        self.configure(config)

    def configure(self, config: Config) -> None:
        """Also between two steps. It never waits, and what has not changed runs on undisturbed."""
        before, displays = self._drivers, self.save()
        self.written = {name: self._written(config, name) for name in config.written_signals}
        asked = (name for name in config.polled if name not in self.written)
        self._points = {name: self._point(config, name) for name in asked}
        self.restore(displays)
        buses: defaultdict[object, list[Point]] = defaultdict(list)
        for point in self._points.values():
            buses[point.link.line].append(point)
        self._pollers = {bus: self._poller(bus, points) for bus, points in buses.items()}
        self._readers = {name: self._reader(config, name) for name in config.daqs}

        retired = [driver for driver in before if driver not in self._drivers]
        for driver in retired:
            driver.stop(wait_s=0)
        for driver in self._drivers:
            if self._origin_s is not None and driver not in before:
                driver.worker.predecessors = [old.worker for old in retired]
                self._start(driver)

    def start(self) -> None:
        self._origin_s = self._clock()
        for driver in self._drivers:
            self._start(driver)

    def stop(self) -> None:
        for driver in self._drivers:
            driver.stop()

    @property
    def workers(self) -> list[Worker]:
        return [driver.worker for driver in self._drivers]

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

    def accept(self, name: str) -> None:
        """Take a device's present decimal point and unit as the right ones."""
        if point := self._points.get(name):
            point.display.accept()

    def save(self) -> dict[str, Any]:
        """The decimal points and units that we expect, which a restart must not forget."""
        return {
            f"display/{name}": [_display_key(point), point.display.expected]
            for name, point in self._points.items()
            if point.display.expected
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        for name, point in self._points.items():
            match state.get(f"display/{name}"):
                case [key, list(expected)] if key == _display_key(point):
                    point.display.expected = expected

    @property
    def _drivers(self) -> list[Poller | DaqReader]:
        return [*self._readers.values(), *self._pollers.values()]

    def _start(self, driver: Poller | DaqReader) -> None:
        if isinstance(driver, Poller):
            driver.start(self._origin_s)
        else:
            driver.start()

    def _written(self, config: Config, name: str) -> WrittenValue:
        signal, old = config.signals[name], self.written.get(name)
        wanted = config.written_coding(name), signal.poll_s, signal.silence_s
        same = old and (old.profile, old.poll_s, old.silence_s) == wanted
        return old if old and same else WrittenValue(*wanted, self._clock)

    def _point(self, config: Config, name: str) -> Point:
        polled, old = config.polled[name], self._points.get(name)
        new = Point(ClientLink(**only(ClientLink, polled)), polled.coding(), polled.poll_s)
        if old and (old.link, old.profile, old.poll_s) == (new.link, new.profile, new.poll_s):
            return old
        if old and (old.link.label, old.profile.scaling) == (new.link.label, new.profile.scaling):
            new.inbox = old.inbox  # the readings that wait there are still right
        return new

    def _poller(self, bus: object, points: list[Point]) -> Poller:
        if poller := self._pollers.get(bus):
            poller.replace(points)
        return poller or Poller(points, self._clock)

    def _reader(self, config: Config, name: str) -> DaqReader:
        daq, old = config.daqs[name], self._readers.get(name)
        return old if old and old.rescale(daq) else DaqReader(daq, self._clock)

    def _log_change(self, name: str, link: LinkHealth) -> None:
        if link.up != self._was_up.get(name) and (link.up or link.problem):
            self._was_up[name] = link.up
            if link.up:
                log.info("%s: reading %s", name, link.address)
            else:
                log.warning("%s: %s", name, link.problem)


def _display_key(point: Point) -> str:
    """It changes when the configuration is corrected, and the display is then learned anew."""
    watched = [(bits.address, bits.mask) for bits in point.profile.display]
    return f"{point.profile.factor:.9g} {watched}"
