"""Against a real mosquitto."""

import dataclasses
import signal
import socket
import subprocess
import threading
from urllib.parse import unquote

from hypothesis import given
from hypothesis import strategies as st

from agent.forward import payloads
from agent.store.recorder import ChannelInfo
from tests.agent.forward.rigs import alarm, drain, estimate, status
from tests.agent.forward.servers import Subscriber
from tests.support import eventually, needs


def test_rows_and_events_arrive_in_order_with_the_store_s_columns(start, store, subscriber):
    store.run_for(500)
    state = drain(start())
    assert (state.problem, state.sent, state.waiting) == ("", 1492, 0)
    for channel in ("line1", "late", "air"):
        eventually(lambda channel=channel: subscriber.rows(channel) == store.rows(channel))
    assert subscriber.payloads("cfbmon/pilot1/events") == store.query("SELECT * FROM events")
    assert {message.qos for message in subscriber.messages} == {1}


def test_the_status_comes_before_the_backlog_and_ends_as_the_will(
    start, store, agent, broker, subscriber
):
    store.run_for(2000)
    mqtt = start()
    mqtt.send_rows()
    agent.status = status(alarms=[alarm("blockage", "line1")])
    mqtt.send_status()
    eventually(lambda: len(subscriber.payloads("/status")) == 2)
    assert subscriber.messages[0].topic == "cfbmon/pilot1/status"
    latest = subscriber.payloads("/status")[-1]
    assert (latest["online"], latest["agent_up"], latest["waiting_rows"] > 5000) == (True,) * 3
    assert [(a["kind"], a["subject"], a["active"]) for a in latest["alarms"]] == [
        ("blockage", "line1", True)
    ]

    agent.stall()
    eventually(lambda: mqtt.send_status() and not subscriber.payloads("/status")[-1]["agent_up"])
    assert [a["kind"] for a in subscriber.payloads("/status")[-1]["alarms"]] == ["agent_down"]
    mqtt.close()
    eventually(lambda: subscriber.payloads("/status")[-1] == {"online": False})
    newcomer = Subscriber(broker.port, "newcomer")
    assert eventually(lambda: newcomer.payloads("/status")) == [{"online": False}]
    newcomer.stop()


def test_an_absent_broker_gives_one_message_and_everything_comes_later(
    start, store, broker, subscribe, caplog
):
    mqtt = start()
    for _ in range(3):
        store.run_for(20)
        state = drain(mqtt)
    assert (state.problem[:23], state.waiting, state.sent) == ("no broker listens there", 174, 0)
    assert len(caplog.records) == 1
    broker.start()
    subscribe()
    assert (drain(mqtt).problem, drain(mqtt).sent) == ("", 174)


def test_an_orderly_restart_repeats_nothing_and_a_damaged_cursor_loses_nothing(
    start, store, rig, subscriber
):
    store.run_for(20)
    drain(mqtt := start())
    mqtt.close()
    assert drain(start()).sent == 0
    (rig.folder / "mqtt.json").write_bytes(b"\0" * 50)
    assert drain(start()).sent == 52


def test_a_cursor_that_cannot_be_written_is_shown_and_stops_nothing(start, store, rig, subscriber):
    (rig.folder / "mqtt.part").mkdir(parents=True)
    store.run_for(20)
    state = drain(start())
    assert (state.sent, state.problem[:12]) == (52, "cannot write")


def test_a_broker_that_hangs_is_shown_as_slow_and_the_cursor_waits(
    start, store, broker, subscriber, clock
):
    drain(mqtt := start())
    store.run_for(5)
    broker.process.send_signal(signal.SIGSTOP)
    try:
        (sending := threading.Thread(target=mqtt.send_rows)).start()

        def time_passes():
            clock.now_s += 1
            return mqtt.states()[0].problem

        assert "slow to acknowledge" in eventually(time_passes)
        eventually(lambda: time_passes() and not sending.is_alive())
        assert mqtt.states()[0].waiting == 11
    finally:
        broker.process.send_signal(signal.SIGCONT)
    assert (drain(mqtt).problem, drain(mqtt).waiting) == ("", 0)


def test_a_password_comes_from_its_file_and_can_be_mended(start, store, broker, tmp_path, caplog):
    users, secret = tmp_path / "users", tmp_path / "secret"
    subprocess.run(
        [needs("mosquitto_passwd", "mosquitto"), "-c", "-b", users, "rig", "pä ss"], check=True
    )
    broker.start(f"password_file {users}")
    secret.write_text("hunter2\n")
    mqtt = start(username="rig", password_file=secret, subscriber_wait_s=0)
    assert drain(mqtt).problem == "the broker refused the login; check username and password_file"
    assert list(mqtt.test()) == [drain(mqtt).problem]
    assert (len(caplog.records), "hunter2" in caplog.text) == (1, False)
    secret.write_bytes("\ufeffpä ss\r\n".encode())  # as Notepad saves it
    assert (drain(mqtt).problem, drain(mqtt).waiting, list(mqtt.test())) == ("", 0, [""])


def test_a_topic_that_the_broker_forbids_is_kept_and_holds_up_no_other(
    start, store, broker, subscribe, tmp_path, clock
):
    (rules := tmp_path / "acl").write_text("topic cfbmon/#\ntopic deny cfbmon/+/data/air\n")
    broker.start(f"allow_anonymous true\nacl_file {rules}")
    subscribe()
    store.run_for(100)
    state = drain(mqtt := start())
    assert "refuses cfbmon/pilot1/data/air (not authorized)" in state.problem
    assert (state.sent, state.waiting) == (192, 100)
    rules.write_text("topic cfbmon/#\n")
    broker.process.send_signal(signal.SIGHUP)

    def sent_later():
        clock.now_s += 60
        return drain(mqtt).sent == 292

    eventually(sent_later)
    assert drain(mqtt).problem == ""


def test_a_broker_without_mqtt_5_gets_3_1_1_and_no_subscription(start, store):
    packets = []

    def serve():
        for _ in range(2):
            with listener.accept()[0] as line, line.makefile("rb") as stream:
                while head := stream.read(2):
                    size = head[1] if head[1] < 128 else head[1] - 128 + 128 * stream.read(1)[0]
                    packets.append((kind := head[0] >> 4, body := stream.read(size)))
                    if kind == 1:
                        line.sendall(b"\x20\x02\0" + bytes([body[6] != 4]))
                    else:
                        line.sendall(b"\x40\x02" + body[2 + body[1] :][:2])

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        assert drain(start(port=listener.getsockname()[1])).sent == 1
    assert [kind for kind, _ in packets] == [1, 1, 3, 3]  # CONNECT twice, then only PUBLISH


@given(st.text("a /+#%2F$ä\0\n\x85\uffff🔥", min_size=1))
def test_any_name_is_one_level_of_a_topic_and_can_be_read_back(name):
    _, level = payloads.topic(name).split("/")
    assert (unquote(level), level.isprintable(), set(level) & set("+#")) == (name, True, set())


def test_odd_names_pass_the_broker(start, rig, store, subscriber):
    names = ["a/b", "a%2Fb", "+#", "línea 1", "nul\0\uffff"]
    store.begin_run([ChannelInfo(name, "scale", "kg") for name in names])
    store.commit([estimate(name, 1.0) for name in names])
    assert drain(start(dataclasses.replace(rig, name="lab/#1"))).sent == 2 + len(names)
    eventually(lambda: len(subscriber.messages) == 3 + len(names))
    topics = {message.topic for message in subscriber.messages}
    assert {"cfbmon/lab%2F%231/data/línea 1", "cfbmon/lab%2F%231/data/a%252Fb"} < topics
