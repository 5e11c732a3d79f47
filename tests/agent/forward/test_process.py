"""`cfbmon forward` as the process that it is."""

import os
import random
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from agent.forward.state import read_state
from drivers.simulated.scale import SimulatedScale
from drivers.simulated.station import TcpStation
from tests.support import SCALE, eventually, free_port, running


@pytest.fixture
def config(tmp_path):
    def write(sections, scale=SCALE):
        (tmp_path / "rig.toml").write_text(f'name = "pilot1"\nalarm_grace_s = 0\n{scale}{sections}')
        return tmp_path / "rig.toml"

    return write


@pytest.fixture
def launch(tmp_path):
    """Everything that the processes print goes to the file `log`."""
    with ExitStack() as stack, (tmp_path / "log").open("a") as log:

        def launch(name):
            command = [sys.executable, "-m", "agent.cli", name, "-c", tmp_path / "rig.toml"]
            options = {"stdout": log, "stderr": log, "env": os.environ | {"CFBMON_DEBUG": "1"}}
            process = stack.enter_context(subprocess.Popen(command, **options))
            stack.callback(process.kill)
            return process

        yield launch


def mqtt(port):
    return f'[mqtt]\nhost = "127.0.0.1"\nport = {port}\n'


def test_killed_at_random_and_through_an_outage_every_stored_row_arrives(
    config, launch, rig, store, broker, subscriber
):
    chance = random.Random(16)
    config(mqtt(broker.port))
    for life in range(5):
        if life == 3:
            store.begin_run()
        store.run_for(1500)
        before, forwarder = len(subscriber.messages), launch("forward")
        enough = before + chance.randint(2, 30)
        while len(subscriber.messages) < enough:  # it is killed with messages on their way
            assert forwarder.poll() is None
            store.run_for(1) if len(subscriber.messages) > before else time.sleep(0.002)
        if life == 1:
            broker.stop()
            store.run_for(100)
            eventually(lambda: read_state(rig.data_dir).outputs[0].problem)
        forwarder.kill()
        forwarder.wait()
        if life == 1:
            broker.start()
        eventually(lambda: subscriber.payloads("/status")[-1]["online"] is False or life == 1)  # noqa: B023
    assert "does not run" in read_state(rig.data_dir).problem

    forwarder = launch("forward")
    eventually(
        lambda: [(o.problem, o.waiting) for o in read_state(rig.data_dir).outputs] == [("", 0)]
    )
    stored = {channel: store.rows(channel) for channel in ("line1", "late", "air")}
    events = store.query("SELECT * FROM events")

    def all_arrived():
        once = {c: {(r["run"], r["time_s"]): r for r in subscriber.rows(c)} for c in stored}
        own_events = {event["id"]: event for event in subscriber.payloads("/events")}
        return {c: list(once[c].values()) for c in once} == stored and [
            *own_events.values()
        ] == events

    eventually(all_arrived)
    assert len(subscriber.rows("line1")) > len(stored["line1"]), "no kill came at a bad moment"
    assert read_state(rig.data_dir).outputs[0].lost == 0
    forwarder.terminate()
    assert forwarder.wait(20) == 0


def test_beside_a_real_agent_its_death_is_told_and_no_secret_is_written_anywhere(
    config, launch, cfbmon, tmp_path, broker, subscriber, webhook
):
    (secret := tmp_path / "secret").write_text("swordfish\n")
    login = f'username = "rig"\npassword_file = "{secret.name}"\n'
    failing = f"json://user:hunter2@127.0.0.1:{free_port()}/t0ken"
    notify = f'[notify]\nagent_down_s = 1\nurls = ["{webhook.url}", "{failing}"] # {failing}\n'
    with running(TcpStation({1: SimulatedScale("laumas", lambda: 50.0)})) as station:
        scale = "step_s = 0.2\n" + SCALE.replace("port = 9", f"port = {station.port}\npoll_s = 0.2")
        path = config(f"{mqtt(broker.port)}{login}{notify}[metrics]\nport = {free_port()}", scale)
        agent = launch("run")
        eventually(lambda: cfbmon("status", "-c", path).status == 0)
        forwarder = launch("forward")
        eventually(lambda: subscriber.rows("line1"))
        assert "another forwarder already runs" in cfbmon("forward", "-c", path).err
        agent.kill()
    eventually(lambda: webhook.titles == ["pilot1: HIGH Agent down"])
    eventually(lambda: read_state(tmp_path / "data").outputs[2].problem)
    shown = [
        repr(read_state(tmp_path / "data")),
        *(m.payload.decode() for m in subscriber.messages),
    ]
    forwarder.terminate()
    assert forwarder.wait(20) == 0
    for command, name in (("report", "r.html"), ("backup", "b.db"), ("export", "e.csv")):
        status, *printed = cfbmon(command, "-c", path, "--out", tmp_path / name)
        assert status == 0, printed
        shown += printed

    files = {file for file in tmp_path.rglob("*") if file.is_file()} - {path, secret}
    everything = b"".join([*map(str.encode, shown), *(file.read_bytes() for file in files)])
    assert [word for word in (b"swordfish", b"hunter2", b"t0ken") if word in everything] == []


def test_test_tries_each_destination_and_leaves_nothing(
    config, cfbmon, tmp_path, broker, subscriber, webhook
):
    path = config(f'{mqtt(broker.port)}[notify]\nurls = ["{webhook.url}", "{webhook.url}2"]')
    status, out, _ = cfbmon("forward", "--test", "-c", path)
    assert (status, out.count("delivered"), webhook.titles) == (0, 3, ["pilot1: test"] * 2)
    assert eventually(lambda: [m.topic for m in subscriber.messages]) == ["cfbmon/pilot1/test"]
    webhook.answer = 500
    status, out, err = cfbmon("forward", "--test", "-c", path)
    assert "notify 2 (JSON): it answered HTTP 500" in out
    assert (status, err, read_state(tmp_path / "data")) == (
        1,
        "cfbmon: 2 of 3 destinations failed\n",
        None,
    )


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ("", "nothing to forward to"),
        ('[mqtt]\nhost = "mqtt://u:hunter2@broker"', "mqtt.host: give only a name"),
        ('[mqtt]\nhost = "broker:1883"', "give the port in the key `port`"),
        (f'{mqtt(1)}password = "hunter2"', "password_file"),
        (f'{mqtt(1)}username = "u"\npassword_file = "none"', "mqtt.password_file: cannot read"),
        (f'{mqtt(1)}ca_file = "none"', "mqtt.ca_file: cannot be read"),
        ("[notify]", "notify.urls: missing"),
        ('[notify]\nurls = "json://u:hunter2@127.0.0.1"', "give a list"),
        ("[notify]\nurls = [json://u:hunter2@127.0.0.1]", "line 10"),
        ('[notify]\nurls = [\n"json://u:hunter2@127.0.0.1]', "line 11"),
        ('[notify]\nurls = ["hunter2"]', "notify.urls[0]: this is no Apprise URL"),
    ],
)
def test_a_mistake_in_the_file_is_named_and_its_secret_is_not(config, cfbmon, sections, words):
    status, out, err = cfbmon("forward", "-c", config(f"\n{sections}\n"))
    assert (status, words in err, "hunter2" in out + err) == (2, True, False), err


def test_without_the_extra_it_says_how_to_get_it(config, cfbmon, monkeypatch):
    for name in ("agent.forward.metrics", "agent.forward.web"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    monkeypatch.setitem(sys.modules, "prometheus_client", None)
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    for command in ("forward", "web"):
        status, _, err = cfbmon(command, "-c", config("[metrics]"))
        assert (status, "pip install '.[forward]'" in err) == (2, True)


def test_the_agent_loads_nothing_of_the_forwarder_but_its_settings():
    code = "import sys, agent.cli.run; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {name for name in loaded if name.startswith("agent.forward.")} == {
        "agent.forward.settings"
    }
    assert not {"aiohttp", "apprise", "paho", "prometheus_client"} & set(loaded)
