"""A row counts as sent only when somebody took it. Against a real mosquitto."""

import random

import pytest

from tests.agent.forward.rigs import drain
from tests.support import eventually

ROWS, EVENTS = "cfbmon/+/data/+", "cfbmon/+/events"
CHANNELS = ("line1", "late", "air")


@pytest.fixture
def later(clock):
    def later(mqtt, seconds=10):
        clock.now_s += seconds
        return drain(mqtt)

    return later


def test_a_receiver_of_events_does_not_end_the_wait_for_that_of_the_rows(
    start, store, broker, subscribe, later
):
    broker.start()
    receivers = subscribe("archive", ROWS), subscribe("journal", EVENTS)
    store.run_for(20)
    drain(mqtt := start())
    mqtt.close()
    for receiver in receivers:
        receiver.stop()
    broker.forget()
    store.run_for(42)
    subscribe("journal", EVENTS)
    mqtt = start()
    assert drain(mqtt).problem == ""  # it may be a moment late
    state = later(mqtt, 3600)
    assert (state.sent, state.waiting, state.lost) == (1, 126, 0)
    assert "the subscriber has not come back to cfbmon/pilot1/data/" in state.problem
    archive = subscribe("archive", ROWS)
    state = later(mqtt)
    assert (state.problem, state.sent, state.waiting) == ("", 127, 0)
    eventually(lambda: archive.rows("line1") == store.rows("line1")[20:])


def leave(subscriber, subscribe):
    """The broker has seen it go by the time that it answers another client."""
    subscriber.stop()
    subscribe("other", "other")


def test_rows_whose_subscriber_left_for_good_are_counted_as_lost_and_the_trouble_ends(
    start, store, broker, subscribe, later, caplog
):
    broker.start()
    subscriber = subscribe(lasting=False)
    store.run_for(20)
    drain(mqtt := start(subscriber_wait_s=600))
    leave(subscriber, subscribe)
    store.run_for(100)
    assert (drain(mqtt).waiting, later(mqtt, 590).waiting) == (301, 301)
    state = later(mqtt, 20)
    assert (state.problem, state.sent, state.waiting, state.lost) == ("", 52, 0, 301)
    assert "nobody subscribes to cfbmon/pilot1/data/air, so its backlog is lost" in caplog.text
    mqtt.close()
    store.run_for(20)
    state = drain(start())
    assert (state.problem, state.sent, state.waiting, state.lost) == ("", 0, 0, 301)


def test_a_first_subscriber_may_be_late_and_a_topic_without_one_is_no_trouble(
    start, store, broker, subscribe, later
):
    broker.start()
    store.run_for(100)
    drain(mqtt := start())
    assert later(mqtt, 100).problem == ""
    subscriber = subscribe("one", "cfbmon/+/data/air")
    later(mqtt)
    state = later(mqtt, 100)
    assert (state.problem, state.sent, state.waiting, state.lost) == ("", 100, 0, 0)
    eventually(lambda: subscriber.rows("air") == store.rows("air"))


def test_a_new_channel_waits_with_the_others(start, store, broker, subscribe, later):
    broker.start()
    subscriber = subscribe(lasting=False)
    store.run_for(5)  # too short for `late` to have a row
    drain(mqtt := start())
    leave(subscriber, subscribe)
    store.run_for(20)
    drain(mqtt)
    assert later(mqtt, 3600).waiting == 20 + 20 + 15 + 1


@pytest.mark.parametrize("seed", range(3))
def test_as_receivers_and_broker_come_and_go_every_row_arrives_and_sent_is_true(
    start, store, broker, subscribe, later, seed
):
    chance, topics = random.Random(seed), [EVENTS, *(f"cfbmon/+/data/{c}" for c in CHANNELS)]
    broker.start()
    present = {topic: subscribe(topic, topic, lasting=False) for topic in topics}
    receivers, mqtt, sent_before = list(present.values()), start(), 0

    def arrived():
        return sum(
            len(r.payloads("/events")) + sum(len(r.rows(c)) for c in CHANNELS) for r in receivers
        )

    def comes(topic):
        present[topic] = subscribe(topic, topic, lasting=False)
        receivers.append(present[topic])

    store.run_for(20)
    assert drain(mqtt).sent == 52
    eventually(lambda: arrived() == 52)
    for step in chance.choices(["rows", "receiver", "broker", "forwarder"], [6, 6, 1, 1], k=25):
        if step == "rows":
            store.run_for(chance.randint(1, 300))
        elif step == "receiver" and (topic := chance.choice(topics)) in present:
            leave(present.pop(topic), subscribe)
        elif step == "receiver":
            comes(topic)
        elif step == "broker":
            while present:
                present.popitem()[1].stop()
            broker.forget()
        else:
            mqtt.close()
            sent_before, mqtt = sent_before + mqtt.states()[0].sent, start()
        sent = sent_before + later(mqtt, chance.choice([1, 10, 1000])).sent
        eventually(lambda sent=sent: arrived() >= sent)
    for topic in set(topics) - set(present):
        comes(topic)
    later(mqtt)
    state = later(mqtt)
    stored = sum(len(store.rows(c)) for c in CHANNELS) + len(store.query("SELECT * FROM events"))
    assert (state.problem, state.waiting, state.lost, sent_before + state.sent) == (
        "",
        0,
        0,
        stored,
    )
    eventually(lambda: arrived() == stored)
