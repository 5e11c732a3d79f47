"""What forwarding costs, against a real mosquitto on 127.0.0.1.

python -m benchmarks.forwarding [drain] [idle] [fleet]
"""

import getpass
import json
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.request import urlopen

import numpy as np
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from agent.config.schema import Config
from agent.forward import MqttSettings
from agent.forward.service import Forwarder, lock
from agent.loop.step import Row
from agent.store.recorder import Batch, ChannelInfo, Recorder
from benchmarks.footprint import connect, cpu_s, free_port, in_process, proc_number, serve_devices

DAY_S, COMMIT_S = 86400, 4
SETTLING_S, IDLE_S, SCRAPE_S = 60, 120, 15
RIGS, FLEET_BACKLOG_S, FLEET_LIVE_S = 50, 600, 32
LINES = ("line1", "line2")


@contextmanager
def started(*command):
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()


def cfbmon(command, folder):
    return started(sys.executable, "-m", "agent.cli", command, "-c", folder / "rig.toml")


@contextmanager
def mosquitto(folder, port):
    (config := folder / "mosquitto.conf").write_text(
        f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\nallow_anonymous true\n"
        f"persistence true\npersistence_location {folder}/\nmax_queued_messages 0\n"
    )
    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    with started(program or sys.exit("this needs mosquitto"), "-c", config) as broker:
        connect(port).close()
        yield broker


class Receiver:
    """Keeps the times of the rows that came on each topic, and counts what MQTT carried."""

    def __init__(self, port):
        self.times_s, self.first_s = defaultdict(set), {}
        self.messages = self.bytes = self.rows = 0
        subscribed = threading.Event()
        self.client = client = Client(CallbackAPIVersion.VERSION2, "all", clean_session=False)
        client.on_message, client.on_subscribe = self._take, lambda *_: subscribed.set()
        client.connect("127.0.0.1", port)
        client.subscribe("cfbmon/#", qos=1)
        client.loop_start()
        subscribed.wait()

    def _take(self, _, __, message):
        kind = message.topic.split("/")[2]
        self.first_s.setdefault(kind, time.monotonic())
        self.messages += 1
        self.bytes += len(message.payload) + len(message.topic) + 8
        if kind == "data":
            rows = json.loads(message.payload)
            self.times_s[message.topic].update(row["time_s"] for row in rows)
            self.rows += len(rows)

    @property
    def distinct_rows(self):
        return sum(map(len, list(self.times_s.values())))


class SimulatedStore:
    """Two scales that are read once a second. The numbers are random, with all their digits."""

    def __init__(self, data_dir):
        data_dir.mkdir(parents=True)
        channels = [ChannelInfo(name, "scale", "kg") for name in LINES]
        self.recorder, self.now_s = Recorder(data_dir / "cfbmon.db", 1.0, channels), 0

    def run_for(self, seconds):
        numbers = np.random.default_rng(self.now_s).uniform(0, 50, (seconds, 5)).tolist()
        rows = [
            Row("estimates", name, (self.now_s + n + own[0] / 100, *own, "burning", "good", 0))
            for n, own in enumerate(numbers)
            for name in LINES
        ]
        self.now_s += seconds
        self.recorder.write([Batch(self.now_s, time.time(), rows)])


def wait_for(condition, timeout_s=300):
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline_s:
            raise SystemExit("rows are missing, or a process did not start")
        time.sleep(0.02)


def mib(process, name):
    return proc_number(process.pid, "status", name) / 1024


def drain(folder, port):
    store, total = SimulatedStore(folder / "data"), DAY_S * len(LINES)
    store.run_for(DAY_S)
    scale = 'host = "127.0.0.1"\nprofile = "laumas"\ndecimals = 3'
    mqtt = f'host = "127.0.0.1"\nport = {port}'
    (folder / "rig.toml").write_text(f"[scales.line1]\n{scale}\n[mqtt]\n{mqtt}")
    with mosquitto(folder, port):
        receiver, start_s = Receiver(port), time.monotonic()
        with cfbmon("forward", folder) as forwarder:
            peaks_mib = []
            for share in (0.1, 0.5, 1.0):
                wait_for(lambda share=share: receiver.distinct_rows >= share * total)
                peaks_mib.append(f"{mib(forwarder, 'VmHWM'):.1f}")
            wall_s, used_s = time.monotonic() - start_s, cpu_s(forwarder.pid)
        receiver.client.loop_stop()
    lead_ms = 1000 * (receiver.first_s["data"] - receiver.first_s["status"])
    print(f"A day of two scales, {total} rows and {receiver.bytes / 1e6:.0f} MB")
    print(f"  received in {wall_s:.1f} s from the start of the process, for {used_s:.1f} CPU s")
    print(f"  peak resident after 10, 50 and 100 %: {', '.join(peaks_mib)} MiB")
    print(f"  the status came {lead_ms:.0f} ms before the first row")


def idle(folder, port):
    """Two identical agents run at once, so that both meet the same load. One has a forwarder."""

    def start_agent(place, outputs=""):
        place.mkdir()
        devices = stack.enter_context(in_process(serve_devices, place, 2, 1))
        (place / "rig.toml").write_text(devices + outputs)
        return stack.enter_context(cfbmon("run", place))

    rig, scraped = folder / "forwarded", free_port()
    url = f"http://127.0.0.1:{scraped}/metrics"
    outputs = (
        f'[mqtt]\nhost = "127.0.0.1"\nport = {port}\n[metrics]\nport = {scraped}\n'
        f'[web]\nport = {free_port()}\n[notify]\nurls = ["json://127.0.0.1:{free_port()}"]'
    )
    with ExitStack() as stack:
        stack.enter_context(mosquitto(folder, port))
        receiver = Receiver(port)
        stack.callback(receiver.client.loop_stop)
        processes = [start_agent(folder / "alone"), start_agent(rig, outputs)]
        processes.append(stack.enter_context(cfbmon("forward", rig)))
        time.sleep(SETTLING_S)
        receiver.bytes = receiver.messages = 0
        start_s, before_s = time.monotonic(), [cpu_s(process.pid) for process in processes]
        for _ in range(IDLE_S // SCRAPE_S):
            series = sum(not line.startswith(b"#") for line in urlopen(url))
            time.sleep(SCRAPE_S)
        wall_s, sent_bytes, messages = time.monotonic() - start_s, receiver.bytes, receiver.messages
        alone, beside, own = (
            f"CPU {100 * (cpu_s(p.pid) - s) / wall_s:.2f} %, peak {mib(p, 'VmHWM'):.1f} MiB"
            for p, s in zip(processes, before_s, strict=True)
        )
    print(f"Two scales and a pressure channel, all four outputs, for {IDLE_S} s")
    print(f"  an agent alone: {alone}\n  an agent beside the forwarder: {beside}")
    print(f"  the forwarder: {own}; {series} series")
    day_mb, messages_s = sent_bytes * DAY_S / wall_s / 1e6, messages / wall_s
    print(f"  {day_mb:.0f} MB a day, {messages_s:.2f} messages a second")
    print(
        f"  times 1,000 rigs: {day_mb:.0f} GB a day, {8000 * day_mb / DAY_S:.1f} Mbit/s, "
        f"{1000 * messages_s:.0f} messages a second, {1000 * series} series"
    )


def fleet(folder, port):
    """Each rig has a store, a forwarder and a connection of its own, all in this one process."""

    def forward(config):
        with lock(config.data_dir):
            forwarders.append(forwarder := Forwarder(config))
            forwarder.run()

    def live(seconds):
        for _ in range(seconds // COMMIT_S):
            due_s = time.monotonic() + COMMIT_S
            for store in stores:
                store.run_for(COMMIT_S)
            time.sleep(max(due_s - time.monotonic(), 0))

    def all_arrived():
        return receiver.distinct_rows == sum(store.now_s for store in stores) * len(LINES)

    mqtt, forwarders = MqttSettings(host="127.0.0.1", port=port), []
    configs = [Config(name=f"rig{n}", data_dir=folder / str(n), mqtt=mqtt) for n in range(RIGS)]
    stores = [SimulatedStore(config.data_dir) for config in configs]
    for store in stores:
        store.run_for(FLEET_BACKLOG_S)
    threads = [threading.Thread(target=forward, args=(config,), daemon=True) for config in configs]
    with mosquitto(folder, port):
        receiver = Receiver(port)
        for thread in threads:
            thread.start()
        live(2 * COMMIT_S)
    live(2 * COMMIT_S)  # with no broker
    with mosquitto(folder, port) as broker:
        wait_for(all_arrived)
        before_s = cpu_s(broker.pid)
        live(FLEET_LIVE_S)
        share, peak_mib = (cpu_s(broker.pid) - before_s) / FLEET_LIVE_S, mib(broker, "VmHWM")
        wait_for(all_arrived)
        for forwarder in forwarders:
            forwarder.rig.stopping.set()
        for thread in threads:
            thread.join()
        receiver.client.loop_stop()
    stored, got = sum(store.now_s for store in stores) * len(LINES), receiver.distinct_rows
    print(f"{RIGS} rigs of two scales on one broker, which is stopped once")
    print(f"  {stored} rows stored, {got} received, {receiver.rows - got} repeats")
    print(f"  the broker, while they are live: CPU {100 * share:.2f} %, peak {peak_mib:.1f} MiB")


if __name__ == "__main__":
    logging.disable()
    for part in sys.argv[1:] or ("drain", "idle", "fleet"):
        with tempfile.TemporaryDirectory() as temporary:
            {"drain": drain, "idle": idle, "fleet": fleet}[part](Path(temporary), free_port())
