"""Operators stop and release robots at random, while messages, broker and daemons misbehave.

A referee watches only what reaches each robot, what operators are told, and the wheels.
"""

import json
import math
import random
from collections import Counter
from functools import partial

from waypost._common.geometry import Pose
from waypost._common.ports import Delivery
from waypost._runtime.operator import Operator
from waypost.hub._console.console_service import ConsoleService
from waypost.sim._network import Faults
from waypost.sim._site import Site

from .console import Page
from .room import room

SECONDS = 30
MUST_HAPPEN = (
    "stops received",
    "stops confirmed",
    "releases that came after a newer stop",
    "set off again after a release",
    "broker restarts",
    "daemon restarts",
    "power cuts before a stop was on disk",
)
_STARTS = {"a": Pose(1, 1), "b": Pose(1, 2.2)}
_COASTING = 0.4  # Seconds that the simulated base needs to come to rest.


def run(seeds):
    tally = Counter({"moved while stopped": 0})
    for seed in seeds:
        with Trial(seed, tally) as trial:
            trial.go()
    return tally


class Trial(Site):
    def __init__(self, seed, tally):
        super().__init__(seed)
        self.chance, self.tally = random.Random(seed), tally
        self.build(room().grid)
        self.stopped = {}
        """For each robot that must stand: since when, and when its latest stop came."""
        self.freed, self.site_stops, self.decided = set(), set(), {}
        self.orders, self.pending, self.received = [], [], set()
        for name, pose in _STARTS.items():
            self.add_robot(name, pose, room(), {"robot": {"state_dir": name}})
            self._referee(name)
        self.desks = [self.add_service(name, Operator) for name in ("near", "far")]
        self.console = self.add_service("console", ConsoleService)
        self.page, self.button = Page(self.console.service), self.network.connect("button")
        self.run(0.5)
        rates = [self.chance.uniform(0, most) for most in (0.15, 0.3, 0.5)]
        self.virtual.faults = Faults(*rates, holdup=self.chance.choice([0.3, 2, 6]))

    def go(self):
        rates = {  # Each second.
            self._drive: 3.0,
            self._stop: 0.35,
            self._release: 1.2,
            self._cut_link: 0.2,
            self._restart_broker: 0.06,
            self._restart_daemon: 0.12,
        }
        while self.time < SECONDS:
            for action, rate in rates.items():
                if self.chance.random() < rate * self.tick:
                    action(self.chance.choice(list(_STARTS)))
            for due, action in list(self.pending):
                if due <= self.time:
                    self.pending.remove((due, action))
                    action()
            self.step()
            self._judge()

    def _after(self, longest, action):
        self.pending.append((self.time + self.chance.uniform(0.1, longest), action))

    def _press(self, name, command, delivery=Delivery.RELIABLE):
        self.button.publish(f"robots/{name}/cmd", json.dumps(command).encode(), delivery)

    def _drive(self, name):
        if self.chance.random() < 0.5:
            self._press(name, {"op": "teleop", "w": 1})
        else:
            self._press(name, {"op": "goto", "x": self.chance.uniform(1, 5), "y": _STARTS[name].y})

    def _stop(self, name):
        desk, way = self.chance.choice(self.desks).service, self.chance.randrange(6)
        if way == 0:
            self._press(name, {"id": "stop", "op": "estop"})
        elif way == 1:
            self._press(name, {"id": "stop", "op": "estop"}, Delivery.STORED)
            clear = partial(self.button.publish, f"robots/{name}/cmd", b"", Delivery.STORED)
            self._after(5, clear)
        elif way == 2:
            self._press(name, {"id": "stop", "op": "cancel"})
        elif way == 3:
            self.page.command(self.chance.choice([name, None]), "estop")
        else:
            if way == 5:
                desk.site_stops.stop()
            for each in _STARTS if way == 5 else [name]:
                self.orders.append(desk.send(each, "estop"))

    def _release(self, name):
        if self.chance.random() < 0.3:
            self.page.command(self.chance.choice([name, None]), "release")
            return
        desk = self.chance.choice(self.desks)
        if self.chance.random() < 0.3:
            desk.service.site_stops.lift(desk.ports.clock())
        self.decided[desk.service.send(name, "release").id] = self.time

    def _cut_link(self, name):
        link = self.chance.choice([self.robots[name], self.desks[1], self.console]).link
        link.up = False
        self._after(6, partial(setattr, link, "up", True))

    def _restart_broker(self, _):
        self.virtual.up = False
        self.tally["broker restarts"] += 1
        self.step()
        # A stop that reached neither disk nor a broker that keeps it cannot be known any more.
        unsaved = any(topic.endswith("/stop") for topic in self.virtual.retained)
        if self.chance.random() < 0.5 and not unsaved:
            self.virtual.retained.clear()
        self._after(4, partial(setattr, self.virtual, "up", True))

    def _restart_daemon(self, name):
        if (robot := self.robots[name]).alive:
            self.chance.choice([robot.stop, robot.kill])()
            self._revive(name)

    def _revive(self, name):
        self.tally["daemon restarts"] += 1
        self._after(2, lambda: (self.robots[name].start(), self._referee(name)))

    def _decided(self, name):
        """When the sender of a release last looked: for the console, at its page."""
        for errand in self.console.service.relay._commands.values():
            if any(order.id == name for order in errand.orders):
                return errand.request.seen - self.console.ports.clock() + self.time + 1e-6
        return self.decided[name]

    def _referee(self, name):
        robot = self.robots[name]
        link, dispatch = robot.link, robot.link.router.dispatch

        def watch(message):
            is_stop = self._arrived(name, message)
            dispatch(message)
            if is_stop and self.chance.random() < 0.04 and link is robot.link:
                self.tally["power cuts before a stop was on disk"] += 1
                robot.kill()
                self._revive(name)

        link.router.dispatch = watch

    def _arrived(self, name, message):
        if not message.payload:
            return False
        command = json.loads(message.payload) if message.topic.endswith("/cmd") else {}
        since, latest = self.stopped.get(name, (self.time, math.inf))
        if command.get("op") == "release" and name in self.stopped:
            if self._decided(command["id"]) >= latest:
                del self.stopped[name]
                self.freed.add(name)
            else:
                self.tally["releases that came after a newer stop"] += 1
        news = message.topic.startswith("stops/") and (name, message.topic) not in self.site_stops
        self.site_stops.add((name, message.topic))
        if is_stop := news or command.get("op") == "estop":
            self.stopped[name] = (since, self.time)
            self.received.add((name, command.get("id")))
            self.tally["stops received"] += 1
        return is_stop

    def _judge(self):
        for order in [order for order in self.orders if order.status == "done"]:
            self.orders.remove(order)
            self.tally["stops confirmed"] += 1
            assert (order.robot, order.id) in self.received
        for name, robot in self.robots.items():
            driven = robot.alive and any(robot.robot.velocity)
            if name in self.stopped:
                rolls = any(robot.body.twist) and self.time > self.stopped[name][0] + _COASTING
                self.tally["moved while stopped"] += bool(driven or rolls)
            elif driven and name in self.freed:
                self.tally["set off again after a release"] += 1
                self.freed.remove(name)
