"""A robot whose devices are emulated on pseudo-terminals."""

import contextlib
import itertools
import time

from waypost._common.geometry import STILL, Pose
from waypost._common.schema import convert
from waypost._maps.rosmap import write_map
from waypost.daemon._config.config import Config
from waypost.daemon._hardware.rig import Rig
from waypost.sim._body import BodySpec
from waypost.sim._emulators import controllers
from waypost.sim._emulators.bench import Bench
from waypost.sim._floorplan import Floorplan
from waypost.sim._world import World

from .mosquitto import Client, Mosquitto
from .process import Process, write_toml
from .waiting import PATIENCE

BASES = ("kobuki", "create2", "roboclaw", "arduino")
LIDARS = ("rplidar", "ld19", "hokuyo")
START = Pose(1.0, 1.0, 0.3)

_WHEELS = {
    "track": 0.23,
    "wheel_diameter": controllers.WHEEL_DIAMETER,
    "counts_per_turn": controllers.COUNTS_PER_TURN,
    "top_speed": controllers.TOP_SPEED,
}


def room():
    return Floorplan(5, 4).box(2.2, 0, 2.6, 1.2).box(0, 3.2, 1.2, 4).box(4.4, 1.0, 5, 1.6).grid


def make_body(base="kobuki", grid=None, start=START, seed=0, **spec):
    track = 0.235 if base == "create2" else 0.23
    return World(grid or room(), seed).add_body(start, BodySpec(track=track, **spec))


def table(kind, folder, **settings):
    wheels = _WHEELS if kind in ("roboclaw", "arduino") else {}
    return {"driver": kind, "port": str(folder / kind), **wheels, **settings}


def make_rig(devices, folder):
    return Rig(convert({"devices": devices}, Config, "test"), folder)


@contextlib.contextmanager
def bench_with(folder, *kinds, **options):
    body = make_body(kinds[0], **options)
    with Bench(body.world, body) as bench:
        for kind in kinds:
            bench.plug(kind, folder / kind)
        yield bench


class Loop:
    """A rig, ticked by the test. Use in a ``with``."""

    def __init__(self, folder, *kinds, devices=None, **settings):
        self.rig = make_rig(devices or {k: table(k, folder, **settings) for k in kinds}, folder)
        self.readings, self.twist = [], STILL

    def __enter__(self):
        self.rig.start(self.readings.append)
        return self

    def __exit__(self, *_):
        self.rig.close()

    def all(self, kind):
        return [reading for reading in self.readings if isinstance(reading, kind)]

    def last(self, kind):
        return next(reversed(self.all(kind)), None)

    def until(self, condition, timeout=PATIENCE):
        deadline = time.monotonic() + timeout
        while True:
            self.rig.poll()
            self.rig.drive(self.twist)
            if value := condition():
                return value
            assert time.monotonic() < deadline, self.rig.health()
            time.sleep(0.05)

    def tick(self, count):
        """For showing that something does not happen."""
        ticks = itertools.count(1)
        self.until(lambda: next(ticks) == count)

    def until_working(self):
        names = self.rig.drivers
        self.until(lambda: [h.ok for h in self.rig.health().values()] == [True] * len(names))

    def until_trouble(self, name, text):
        def told():
            health = self.rig.health().get(name)
            return health and text in f"{health.problem} {health.fix}" and health

        return self.until(told)


def write_config(folder, bench, broker, **tables):
    write_map(bench.world.grid, folder / "map.yaml")
    start = dict(zip(("x", "y", "yaw"), bench.body.pose, strict=True))
    usual = {
        "robot": {"state_dir": "state"},
        "mqtt": {"broker": broker.url},
        "map": {"file": "map.yaml"},
        "localization": {"start": start},
        "devices": {kind: table(kind, folder) for kind in bench.lines},
    }
    merged = {name: usual.get(name, {}) | tables.get(name, {}) for name in usual | tables}
    return write_toml(folder / "robot.toml", merged)


@contextlib.contextmanager
def running(folder, bench, **tables):
    """``waypost run`` on a bench's ports, and a client of its broker, once it is tracking."""
    with (
        Mosquitto(folder) as broker,
        Client(broker) as client,
        Process("run", "--config", write_config(folder, bench, broker, **tables)) as process,
    ):
        process.until_output("Ready.")
        client.until_ready(len(bench.lines))
        yield process, client
