"""What the forwarder talks to, all on 127.0.0.1: mosquitto, a subscriber and a webhook."""

import getpass
import json
import socket
import subprocess
import threading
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


class Subscriber:
    """With a lasting session, as a receiver that must miss nothing has."""

    def __init__(self, port, name="receiver"):
        self.messages, subscribed = [], threading.Event()
        self._client = client = Client(CallbackAPIVersion.VERSION2, name, clean_session=False)
        client.on_connect = lambda *_: client.subscribe("#", qos=1)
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
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                if hook.answer == 200:
                    hook.messages.append(json.loads(body))
                self.send_response(hook.answer)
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
