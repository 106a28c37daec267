"""Pages without a browser, robots without a body, and a virtual site on the wall clock."""

import itertools
import json
import threading
import time

import msgspec

from waypost._common.ports import Delivery
from waypost.hub._config import ConsoleSettings
from waypost.hub._console.console_service import Viewer
from waypost.hub._console.protocol import FromPage
from waypost.sim._watched import WatchedSite

_IDS = itertools.count()


class Page:
    """``known[kind, key]`` is what the desk has told it."""

    def __init__(self, desk):
        self.desk, self.known, self.frames, self.attentive = desk, {}, [], True
        self.viewer = Viewer("A test", self._take)
        desk.viewers.add(self.viewer)

    def say(self, **message):
        self.desk.hear(self.viewer, msgspec.convert(message, FromPage))

    def command(self, robot, op, name=None, **fields):
        name, seen = name or f"c{next(_IDS)}", self.frames[-1]["now"]
        self.say(type="command", id=name, robot=robot, op=op, seen=seen, fields=fields)
        return name

    def outcome(self, name):
        shown = self.known.get(("command", name), {})
        return shown.get("status"), shown.get("reason")

    def _take(self, data):
        self.frames.append(frame := json.loads(data))
        if frame["reset"]:
            self.known.clear()
        for kind, key, _, value in frame["notices"]:
            self.known[kind, key] = value
            if value is None:
                del self.known[kind, key]
        if self.attentive:
            self.say(type="seen", number=frame["number"])


def impersonate(bus, robot, pose=None, **state):
    """Publish what a robot would, which then answers nothing."""
    state = {"mode": "idle", "localization": "tracking", "map": None} | state
    bus.publish(f"robots/{robot}/state", json.dumps(state).encode(), Delivery.RETAINED)
    bus.publish(f"robots/{robot}/online", b"true", Delivery.RETAINED)
    if pose is not None:
        usual = {"x": 1, "y": 1, "yaw": 0, "covariance": [0.0] * 9, "stamp": 0}
        where = {"map": state["map"], "building": state.get("building")}
        bus.publish(f"robots/{robot}/pose", json.dumps(usual | where | pose).encode())


class PacedSite(WatchedSite):
    """After ``serve``, a thread runs it in real time: hold ``lock`` to change anything."""

    def __init__(self):
        super().__init__()
        self.lock, self._ending = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._pace)

    def serve(self, **settings):
        self.url = self.open_console(ConsoleSettings(port=0, **settings))
        self.port = int(self.url.rstrip("/").rpartition(":")[2])
        self.run(0.5)
        self._thread.start()
        return self.url

    def __exit__(self, *_):
        self._ending.set()
        if self._thread.is_alive():
            self._thread.join()
        super().__exit__()

    def _pace(self):
        while not self._ending.is_set():
            with self.lock:
                self.step()
            time.sleep(self.tick)
