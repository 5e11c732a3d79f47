from contextlib import ExitStack

import pytest

from agent.alarms.table import ALARMS
from agent.forward import MqttSettings
from agent.forward.mqtt import Mqtt
from agent.forward.output import Rig
from tests.agent.forward.rigs import Agent, Store
from tests.agent.forward.servers import Mosquitto, Subscriber, Webhook
from tests.support import FakeClock, running


@pytest.fixture
def clock():
    return FakeClock()


@pytest.fixture
def rig(tmp_path):
    (tmp_path / "data").mkdir()
    return Rig("pilot1", tmp_path / "data", ALARMS)


@pytest.fixture
def store(rig):
    store = Store(rig.store).begin_run()
    yield store
    store.close()


@pytest.fixture
def agent(rig):
    agent = Agent(rig.data_dir)
    agent.start()
    yield agent
    agent.stop()


@pytest.fixture
def broker(tmp_path):
    """Not started yet."""
    broker = Mosquitto(tmp_path)
    yield broker
    broker.stop()


@pytest.fixture
def subscribe(broker):
    with ExitStack() as stack:

        def subscribe(*arguments, **options):
            subscriber = Subscriber(broker.port, *arguments, **options)
            stack.callback(subscriber.stop)
            return subscriber

        yield subscribe


@pytest.fixture
def subscriber(broker, subscribe):
    broker.start()
    return subscribe()


@pytest.fixture
def start(rig, broker, clock):
    """Makes an MQTT output. The test takes its rounds, so that nothing waits for a pause."""
    started = []

    def start(rig=rig, **settings):
        settings = MqttSettings(**{"host": "127.0.0.1", "port": broker.port} | settings)
        started.append(Mqtt(rig, settings, clock))
        return started[-1]

    yield start
    for mqtt in started:
        mqtt.close()


@pytest.fixture
def webhook():
    with running(Webhook()) as webhook:
        yield webhook
