"""The opening of each scenario on virtual time, with a note of who said what to whom."""

import contextlib
import importlib
import json
from collections import defaultdict

from waypost._common.errors import WaypostError
from waypost._protocol import road_store
from waypost._runtime.dispatch import matches
from waypost._runtime.requests import Requester
from waypost.daemon._app.daemon import Daemon
from waypost.hub._console.console_service import ConsoleService
from waypost.hub._hub import Hub
from waypost.hub._igps.unit import Unit
from waypost.hub._roads.batches import to_batches
from waypost.hub._roads.road import Road, cut, key_of
from waypost.sim._outdoor import Country
from waypost.sim._site import Site

# A few seconds after this topic, each kind of message has been sent.
OPENINGS = {
    "portals": "robots/robot/pose",
    "igps": "units/west/clock/answer/robots/one",
    "roads": "robots/rover/ask/roads-place",
    "ota": "robots/robot/config/set",
    "hitchhike": "robots/driver/ride/track/hiker",
}
_OPTIONS = {"roads": {"length": 300}}
_ROLES = {Daemon: "robot", Hub: "hub", ConsoleService: "hub", Unit: "unit", object: "operator"}


class Traffic(Site):
    def __init__(self, scenario, seed=0):
        super().__init__(seed)
        self.scenario = scenario
        self.payloads = defaultdict(list)
        """By sender and topic."""
        self.subscriptions = set()
        """Each a name, a pattern and the group that shares it."""
        self.virtual.taps.append(self._note)
        module = importlib.import_module(f"waypost.sim._scenarios.{scenario}")
        self._script = module.play(self, **_OPTIONS.get(scenario, {}))

    @property
    def roles(self):
        return {
            node.link.name: next(r for kind, r in _ROLES.items() if isinstance(node.service, kind))
            for node in self._nodes
        }

    @property
    def flows(self):
        """Each a sender, a topic and a receiver."""
        return {
            (sender, topic, receiver)
            for sender, topic in self.payloads
            for receiver, pattern, _ in self.subscriptions
            if matches(pattern, topic)
        }

    def go_on(self, seconds):
        """The site lives on even if its script has ended or given up."""
        end = self.time + seconds
        while self.time < end:
            with contextlib.suppress(WaypostError):
                next(self._script, None)
            self.step()

    def open(self):
        while not any(topic == OPENINGS[self.scenario] for _, topic in self.payloads):
            assert self.time < 120
            self.go_on(1)
        self.go_on(3)
        console = self.add_service("console", lambda ports: ConsoleService(ports, lambda: None))
        for robot in self.robots:
            watch = {"id": "w", "op": "watch", "layers": ["scan", "path"], "map_from": 0}
            console.link.publish(f"robots/{robot}/cmd", json.dumps(watch).encode())
        self.go_on(1.5)
        if self.scenario == "roads":
            self._import_roads()
            self.go_on(2)

    def _import_roads(self):
        ask = self.add_service("ann", lambda ports: Requester(ports, "operators/ann")).service.ask
        roads = [Road(key_of(line), line.name, cut(line)) for line in Country().roads(50)[:2]]
        ask(road_store.PUT_ROADS, *next(to_batches(roads, "more")))
        jpeg = self.payloads["rover", "robots/rover/ask/roads-place"][0].partition(b"\0")[2]
        ask(road_store.PUT_PICTURE, road_store.ReferencePicture("a.jpg", "more", (48, 11), 1), jpeg)
        ask(road_store.LIST, road_store.Named())
        ask(road_store.REMOVE, road_store.Named("more"))

    def _note(self, sender, message):
        self.payloads[sender, message.topic].append(message.payload)
        for link in self.virtual.links:
            self.subscriptions |= {(link.name, *each) for each in link.router.shares.items()}
