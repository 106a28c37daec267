"""A real broker on loopback, and a plain client that shares no code with the product."""

import getpass
import json
import os
import shutil
import subprocess
import threading
import uuid

import paho.mqtt.client as mqtt

from .waiting import PATIENCE, free_port, listening, wait_for

PREFIX = "waypost/v1/"
ENDINGS = ("done", "failed", "cancelled", "rejected")


class Mosquitto:
    """Use in a ``with``. ``stop`` and ``start`` restart it on the same port."""

    def __init__(self, folder, extra="allow_anonymous true\n", start=True):
        self.folder, self.extra, self._at_once = folder, extra, start
        self.port, self.process = free_port(), None

    @property
    def url(self):
        return f"mqtt://127.0.0.1:{self.port}"

    def __enter__(self):
        return self.start() if self._at_once else self

    def __exit__(self, *_):
        self.stop()

    def settings(self):
        return f"set_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{self.extra}"

    def start(self):
        config = self.folder / f"mosquitto-{self.port}.conf"
        config.write_text(f"user {getpass.getuser()}\n{self.settings()}")
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        assert program, "Mosquitto is not installed; `make test` installs it"
        log = config.with_suffix(".log")
        with log.open("ab") as output:
            self.process = subprocess.Popen([program, "-c", config], stdout=output, stderr=output)
        wait_for(lambda: self.process.poll() is not None or listening(self.port))
        assert self.process.poll() is None, log.read_text()
        return self

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None


class Client:
    """Hears everything under the prefix, and commands one robot. Use in a ``with``."""

    def __init__(self, broker, robot="robot", prepare=None, pattern="#"):
        self.robot, self.messages = robot, []
        self.subscribed = threading.Event()
        self.paho = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.paho.on_connect = lambda *_: self.paho.subscribe(PREFIX + pattern, 1)
        self.paho.on_subscribe = lambda *_: self.subscribed.set()
        self.paho.on_disconnect = lambda *_: self.subscribed.clear()
        self.paho.on_message = lambda _, __, m: self.messages.append((m.topic, m.payload))
        self.paho.reconnect_delay_set(1, 1)
        if prepare:
            prepare(self.paho)
        self.paho.connect("127.0.0.1", broker.port)
        self.paho.loop_start()
        assert self.subscribed.wait(60)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.paho.disconnect()
        self.paho.loop_stop()

    def heard(self, topic):
        """The JSON messages so far on a topic; one without a slash is the robot's."""
        return list(self._decode(topic, self.messages[:]))

    def latest(self, topic):
        # Polling must be cheap: emulated devices share this process, and would fall silent.
        return next(self._decode(topic, reversed(self.messages)), None)

    def _decode(self, topic, messages):
        full = PREFIX + (topic if "/" in topic else f"robots/{self.robot}/{topic}")
        return (json.loads(data) for name, data in messages if name == full and data)

    def until(self, condition, timeout=PATIENCE):
        return wait_for(condition, timeout, self.story)

    def until_state(self, **wanted):
        self.until(lambda: wanted.items() <= (self.latest("state") or {}).items())

    def until_ready(self, devices):
        """Until the robot knows where it is, and so many devices all work."""

        def ready(state):
            working = [health["ok"] for health in state["devices"].values()]
            return state["localization"] == "tracking" and working == [True] * devices

        self.until(lambda: self.latest("online") and (s := self.latest("state")) and ready(s))

    def publish(self, topic, payload, retain=False):
        sent = self.paho.publish(PREFIX + topic, payload, 1, retain)
        sent.wait_for_publish(PATIENCE)
        assert sent.is_published(), topic

    def send(self, op, retain=False, **fields):
        """Send a command once the robot is listening, and return its id."""
        self.until(lambda: self.latest("online"))
        command = {"id": uuid.uuid4().hex[:8], "op": op, **fields}
        self.publish(f"robots/{self.robot}/cmd", json.dumps(command), retain)
        return command["id"]

    def replies(self, name):
        return [reply for reply in self.heard("reply") if reply["id"] == name]

    def ending(self, name, timeout=120):
        ended = lambda: [r for r in self.replies(name) if r["status"] in ENDINGS]  # noqa: E731
        return self.until(ended, timeout)[0]

    def story(self):
        return self.latest("state"), [event["text"] for event in self.heard("event")]
