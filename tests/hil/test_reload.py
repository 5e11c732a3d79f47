import signal
import socket
import threading
import tomllib

from agent.control import messages
from drivers.modbus import frames
from drivers.modbus.frames import Frame, Request
from tests.support import eventually

SPEED = '[signals.speed]\nsource = "plc"\npoll_s = 600\n'
NOTIFY = '[notify]\nurls = ["json://me:SECRET@127.0.0.1:9"]  # was SECRET\n'


class SteadyPlc(threading.Thread):
    """Polls over one connection, which it never opens again."""

    def __init__(self, port):
        super().__init__()
        self.connection = socket.create_connection(("127.0.0.1", port), 20)
        self.qualities, self.done = [], threading.Event()

    def run(self):
        request = Request(3, 100, 40)
        with self.connection:
            while not self.done.wait(0.05):
                self.connection.sendall(Frame(1, 1, request.body()).to_bytes(rtu=False))
                reply, _ = frames.split_tcp(self.connection.recv(300))
                self.qualities += frames.parse_reply(request, reply.body)[8::20]


def test_reloads_good_and_bad_leave_the_plc_its_connection_and_its_flow(plant):
    def reload(*flags):
        command = plant.launch("reload", *flags)
        return "".join(command.communicate(timeout=60)), command.returncode

    def alarms():
        return {alarm.kind for alarm in plant.client.status().snapshot.alarms}

    plant.configure(step_s=0.5, top='name = "pilot1"')
    agent = plant.start()
    eventually(lambda: plant.qualities() == [1, 1], 60)
    plc = SteadyPlc(plant.port)
    plc.start()
    plant.callback(plc.done.set)

    plant.client.command(messages.StartPeriod("before"))
    plant.client.command(messages.StopPeriod())

    low = "[alarms.hopper_low]\non_delay_s = 0\n"
    top = f'name = "pilot1"\n{SPEED}{NOTIFY}{low}'
    plant.configure(step_s=0.5, top=top, scale="low_kg = 900")
    assert "scales.line1.low_kg = 900" in plant.client.status().config_differs
    words, status = reload()
    assert (status, "signals.speed added" in words, "SECRET" in words) == (0, True, False)
    assert (plant.client.status().config_differs, plant.read(7, 1)) == ("", [1])
    eventually(lambda: "hopper_low" in alarms())
    with plant.client.store() as reader:
        spans = plant.client.periods()[0].span, reader.span
        assert ["speed.value" in reader.value_names(span) for span in spans] == [False, True]

    good = plant.config.read_text()
    for text, complaint in (
        (good.replace("low_kg", "low_kgs"), "no such key"),
        (good.replace("step_s = 0.5", "step_s = 1"), "step_s: it cannot change"),
        (good.replace(SPEED, SPEED.replace("speed", "air") + SPEED), "speed from 4000 to 4002"),
    ):
        plant.config.write_text(text)
        assert complaint in plant.client.status().config_differs
        words, status = reload()
        assert (status, complaint in words, plant.read(7, 1)) == (2, True, [1])
    assert (reload("--move-registers")[1], plant.read(7, 1)) == (0, [2])

    good = plant.config.read_text()
    plant.config.write_text("[")
    agent.send_signal(signal.SIGHUP)
    eventually(lambda: any(e.by == "SIGHUP" for e in plant.client.journal()))
    assert "would refuse it" in plant.client.status().config_differs
    plant.config.write_text(good.replace("low_kg = 900", "low_kg = 1"))
    agent.send_signal(signal.SIGHUP)
    eventually(lambda: not plant.client.status().config_differs)

    assert plc.is_alive()
    plc.done.set()
    plc.join()
    assert set(plc.qualities) <= {1, 2}  # a busy machine may delay a poll, but nothing warms up
    log = plant.stop(agent)
    ((name, version, stored),) = plant.query("SELECT name, version, config FROM runs")
    assert (name, bool(version)) == ("pilot1", True)
    assert tomllib.loads(stored)["scales"]["line2"]["low_kg"] == 1
    kept = b"".join(path.read_bytes() for path in plant.folder.glob("data/cfbmon.db*"))
    assert (b"SECRET" in kept, "SECRET" in log, "Traceback" in log) == (False, False, False)
