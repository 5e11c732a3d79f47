import pytest

from agent.config.assemble import assemble
from agent.loop.step import Inputs, Order
from drivers.readings import Reading
from tests.support import configure


class Loop:
    """Steps a monitor once a second, on a hopper that loses exactly 7.2 kg/h."""

    def __init__(self, config):
        self.config, self.monitor = config, assemble(config)
        self.now_s, self.mass_kg = 0.0, 50.0
        self.events, self.rows = [], []

    def step(self, inputs=None):
        self.now_s += 1
        self.mass_kg -= 0.002
        step = self.monitor.step(self.now_s, inputs(self) if inputs else Inputs())
        self.events += step.events
        self.rows += step.rows
        self.snapshot, self.replies = step.snapshot, step.replies
        return step.snapshot

    def weigh(self):
        return Inputs(
            {name: [Reading(self.now_s - 0.25, self.mass_kg)] for name in self.monitor.feeds}
        )

    def run(self, seconds, inputs=weigh):
        return [self.step(inputs) for _ in range(seconds)][-1]

    def order(self, command, inputs=weigh):
        def with_order(loop):
            given = inputs(loop)
            given.orders = [Order(command, "ada")]
            return given

        self.step(with_order)
        return self.replies[0]

    def alarms(self):
        return [(alarm.kind, alarm.subject, str(alarm.state)) for alarm in self.snapshot.alarms]


@pytest.fixture
def make_loop(tmp_path):
    return lambda text: Loop(configure(tmp_path, text))
