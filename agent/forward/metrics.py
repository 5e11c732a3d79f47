"""`GET /metrics`. The agent is asked at each scrape, so nothing served can be stale."""

import math
from collections.abc import Callable, Iterable
from socketserver import BaseServer

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from agent.forward.output import POLL_S, Output, Problem, Rig, Task, address_text, cannot_listen
from agent.forward.samples import METRICS, agent_samples, forwarder_samples
from agent.forward.settings import MetricsSettings
from agent.forward.state import ForwardState, OutputState


class Metrics(Output, Collector):
    def __init__(
        self, rig: Rig, settings: MetricsSettings, forwarder: Callable[[], ForwardState]
    ) -> None:
        self._rig, self._settings, self._forwarder = rig, settings, forwarder
        self._address = address_text(settings.host, settings.port)
        self._problem = Problem("metrics")
        self._server: BaseServer | None = None
        self._scrapes = 0

    def tasks(self) -> list[Task]:
        return [self._listen]

    def states(self) -> list[OutputState]:
        address, problem = f"http://{self._address}/metrics", self._problem.text
        return [OutputState(name="metrics", address=address, problem=problem, sent=self._scrapes)]

    def close(self) -> None:
        if self._server:
            self._server.shutdown()
            self._server.server_close()

    def collect(self) -> Iterable[Metric]:
        self._scrapes += 1
        families: dict[str, Metric] = {}
        samples = *agent_samples(self._rig.status()), *forwarder_samples(self._forwarder())
        for name, value, labels in samples:
            if value is None or not math.isfinite(value):
                continue
            if name not in families:
                kind = "counter" if name.endswith("_total") else "gauge"
                families[name] = Metric(
                    f"cfbmon_{name.removesuffix('_total')}", METRICS[name], kind
                )
            families[name].add_sample(f"cfbmon_{name}", {"rig": self._rig.name} | labels, value)
        return families.values()

    def _listen(self) -> float:
        """Keeps trying, since at boot, the address may not be there yet."""
        if not self._server:
            registry = CollectorRegistry()
            registry.register(self)
            try:
                self._server, _ = start_http_server(
                    self._settings.port, self._settings.host, registry
                )
                self._problem.set("")
            except (OSError, UnicodeError) as error:
                self._problem.set(cannot_listen(self._address, error))
        return POLL_S
