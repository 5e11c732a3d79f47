import pytest

from agent.alarms.table import ALARMS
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
def subscriber(broker):
    subscriber = Subscriber(broker.start().port)
    yield subscriber
    subscriber.stop()


@pytest.fixture
def webhook():
    with running(Webhook()) as webhook:
        yield webhook
