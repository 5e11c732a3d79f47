"""A real mosquitto that lacks a feature, limits its messages or speaks TLS."""

import ssl
import subprocess

import pytest

from agent.errors import InputError
from agent.forward.pace import SizeLimit
from tests.agent.forward.rigs import alarm, drain, status
from tests.support import eventually, needs

OPEN = "allow_anonymous true\n"
LIMITS = ["message_size_limit", "max_packet_size"]  # only the second is announced


@pytest.mark.parametrize("retain", [True, False])
def test_a_broker_without_retained_messages_gets_rows_status_and_will(
    start, store, broker, subscribe, retain
):
    broker.start(f"{OPEN}retain_available false")
    subscriber, mqtt = subscribe(), start(retain=retain)
    assert (list(mqtt.test()), drain(mqtt).problem, drain(mqtt).sent) == ([""], "", 1)
    mqtt.close()
    eventually(lambda: [s["online"] for s in subscriber.payloads("/status")] == [True, False])


def test_with_retain_off_nothing_is_retained(start, store, subscriber, subscribe):
    drain(mqtt := start(retain=False))
    newcomer = subscribe("newcomer")
    store.event("note")
    drain(mqtt)
    assert eventually(lambda: newcomer.messages)[0].topic == "cfbmon/pilot1/events"


@pytest.mark.parametrize(
    ("setting", "words"),
    [("max_qos 0", "allow it QoS 1"), *((f"{limit} 150", "too large") for limit in LIMITS)],
)
def test_the_test_fails_where_the_service_does(start, store, broker, setting, words):
    broker.start(OPEN + setting)
    mqtt = start()
    assert (words in next(mqtt.test()), words in drain(mqtt).problem) == (True, True)


def test_the_test_gets_in_where_the_service_does(start, store, broker):
    broker.start(f"{OPEN}clientid_prefixes cfbmon-pilot1")
    assert (next((mqtt := start()).test()), drain(mqtt).problem) == ("", "")


def settled(mqtt, clock):
    for _ in range(12):
        clock.now_s += 2
        state = drain(mqtt)
        assert "same `name`" not in state.problem
    return state


@pytest.mark.parametrize("limit", LIMITS)
def test_pages_shrink_to_what_the_broker_takes_also_when_that_is_lowered(
    start, store, broker, subscribe, clock, limit
):
    broker.start(f"{OPEN}{limit} 4000")
    subscriber, mqtt = subscribe(), start()
    store.run_for(300)
    state = settled(mqtt, clock)
    assert (state.problem, state.sent) == ("", 892)
    mqtt.close()
    broker.stop()
    broker.start(f"{OPEN}{limit} 700")
    store.run_for(100)
    state = settled(mqtt, clock)
    assert (state.problem, state.sent) == ("", 1193)
    eventually(lambda: {r["time_s"] for r in subscriber.rows("line1")} == set(range(400)))


@pytest.mark.parametrize("limit", LIMITS)
def test_what_cannot_be_split_is_named_holds_up_nothing_else_and_comes_later(
    start, store, agent, broker, subscribe, clock, limit
):
    broker.start(f"{OPEN}{limit} 500")
    subscriber, mqtt = subscribe(), start()
    agent.status = status(alarms=[alarm("blockage", f"line{n}") for n in range(5)])
    store.run_for(20)
    state = settled(mqtt, clock)
    assert ("pilot1/status is too large" in state.problem, state.waiting) == (True, 0)
    latest = subscriber.payloads("/status")[-1]
    assert (latest["agent_up"], "alarms" in latest) == (True, False)
    store.event("note", detail="long " * 100)
    store.run_for(20)
    state = settled(mqtt, clock)
    assert ("pilot1/events is too large" in state.problem, state.waiting) == (True, 2)
    mqtt.close()
    broker.stop()
    broker.start()
    clock.now_s += 100
    state = settled(mqtt, clock)
    assert (state.problem, state.waiting) == ("", 0)
    eventually(lambda: len(subscriber.payloads("/status")[-1].get("alarms", ())) == 5)


def test_hang_ups_by_chance_hold_back_no_status_for_long():
    limit = SizeLimit()
    limit.hung_up(300, 0.0)
    assert limit.allows(300, 1.0)
    limit.hung_up(300, 1.0)
    assert (limit.allows(299, 2.0), limit.allows(300, 2.0), limit.allows(300, 31.0)) == (1, 0, 1)
    limit.taken(300)
    assert limit.suits(80_000, 32.0)


def test_two_rigs_with_one_name_are_told_so(start, store, subscriber):
    drain(first := start())
    drain(start())
    assert "same `name`" in eventually(lambda: drain(first).problem)


def openssl(folder, command):
    subprocess.run(
        [needs("openssl"), *command.split()], cwd=folder, check=True, capture_output=True
    )


NEW_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"


def certificate(folder, name, options="-addext subjectAltName=IP:127.0.0.1"):
    files = f"-out {name}.crt -keyout {name}.key"
    openssl(folder, f"req -x509 {NEW_KEY} -days 2 -subj /CN={name} {options} {files}")
    return folder / f"{name}.crt", folder / f"{name}.key"


def test_tls_checks_the_broker_and_shows_it_ours(start, store, broker, tmp_path):
    (theirs, their_key), (ours, our_key) = (certificate(tmp_path, n) for n in ("broker", "rig"))
    broker.start(
        f"{OPEN}require_certificate true\ncertfile {theirs}\nkeyfile {their_key}\ncafile {ours}"
    )
    own = {"cert_file": ours, "key_file": our_key}
    assert "certificate is not trusted (self" in drain(start(ca_file=ours, **own)).problem
    assert "not trusted (Hostname" in drain(start(host="localhost", ca_file=theirs, **own)).problem
    assert "cert_file" in drain(start(ca_file=theirs)).problem
    assert "tls = true" in drain(start()).problem
    state = drain(start(ca_file=theirs, subscriber_wait_s=0, **own))
    assert (state.problem, state.waiting) == ("", 0)
    with pytest.raises(InputError, match=r"mqtt\.ca_file: not usable"):
        start(ca_file=our_key)
    with pytest.raises(InputError, match=r"mqtt\.cert_file and key_file: not usable"):
        start(cert_file=ours, key_file=their_key)


def test_a_ca_without_a_key_usage_is_named_and_the_remedy_works(
    start, broker, tmp_path, monkeypatch
):
    def as_in_python_3_13(cafile, usual=ssl.create_default_context):
        context = usual(cafile=cafile)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    ca, _ = certificate(tmp_path, "ca", "-extensions v3_ca")  # as `man mosquitto-tls` has it
    signed = "-CA ca.crt -CAkey ca.key -addext subjectAltName=IP:127.0.0.1"
    cert, key = certificate(tmp_path, "broker", f"{signed} -addext basicConstraints=CA:FALSE")
    broker.start(f"{OPEN}certfile {cert}\nkeyfile {key}")
    (failure,) = start(ca_file=ca).test()
    assert ("strict checks" in failure, "key usage" in failure, "date" in failure) == (1, 1, 0)
    (tmp_path / "usage").write_text("keyUsage=critical,keyCertSign,cRLSign\n")
    openssl(tmp_path, "x509 -in ca.crt -signkey ca.key -days 2 -extfile usage -out new.crt")
    assert list(start(ca_file=tmp_path / "new.crt").test()) == [""]
