"""What the forwarder talks to, all on 127.0.0.1: mosquitto, a subscriber and a webhook."""

import getpass
import json
import math
import socket
import subprocess
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.support import eventually, free_port, needs


def listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 5):
        return True


class Mosquitto:
    """It keeps its subscribers' messages across an orderly restart."""

    def __init__(self, folder):
        self.folder, self.port, self.process = folder, free_port(), None

    def start(self, settings="allow_anonymous true"):
        (config := self.folder / "mosquitto.conf").write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {self.folder}/\n"
            f"max_queued_messages 100000\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )
        self.process = subprocess.Popen([needs("mosquitto"), "-c", config], stderr=-3)
        eventually(lambda: listening(self.port))
        return self

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait(20)

    def forget(self):
        """As after a restart without persistence."""
        self.stop()
        (self.folder / "mosquitto.db").unlink(missing_ok=True)
        self.start()


class Subscriber:
    """By default with a lasting session, as a receiver that must miss nothing has."""

    def __init__(self, port, name="receiver", topic="#", lasting=True):
        self.messages, subscribed = [], threading.Event()
        self._client = client = Client(CallbackAPIVersion.VERSION2, name, clean_session=not lasting)
        client.on_connect = lambda *_: client.subscribe(topic, qos=1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, message: self.messages.append(message)
        client.reconnect_delay_set(0.1, 0.1)
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert subscribed.wait(20)

    def stop(self):
        self._client.disconnect()
        self._client.loop_stop()

    def payloads(self, ending):
        return [json.loads(m.payload) for m in self.messages.copy() if m.topic.endswith(ending)]

    def rows(self, channel):
        return [row for rows in self.payloads(f"/data/{channel}") for row in rows]


class Webhook:
    def __init__(self):
        self.messages, self.answer = [], 200
        self.most_letters, self.delay_s = math.inf, 0
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                letters = len(message["title"] + message["message"])
                answer = 400 if letters > hook.most_letters else hook.answer
                if answer == 200:
                    hook.messages.append(message)
                time.sleep(hook.delay_s)
                self.send_response(answer)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"json://user:hunter2@127.0.0.1:{self._server.server_port}/t0ken"

    def start(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,)).start()

    def stop(self):
        self._server.shutdown()
        self._server.server_close()

    @property
    def titles(self):
        return [message["title"] for message in self.messages]
