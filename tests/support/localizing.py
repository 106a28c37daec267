"""A simulated body and a localiser, with nothing else: the truth does the steering."""

import dataclasses
import itertools
import math

import numpy as np

from waypost._common.geometry import STILL, Pose, Twist, wrap
from waypost._common.ports import InlineWorkers
from waypost._protocol.rides import MapFrame
from waypost._protocol.robot import Status
from waypost.daemon._config.localization import LocalizationSettings
from waypost.daemon._core.evidence import ROUGHLY, Fix, FixKind
from waypost.daemon._core.track import OdometryTrack
from waypost.daemon._localization.field import prepare
from waypost.daemon._localization.gaussian import variances
from waypost.daemon._localization.scan_localizer import ScanLocalizer
from waypost.sim._body import BodySpec, LidarSpec
from waypost.sim._floorplan import Floorplan
from waypost.sim._world import World

LIDAR = LidarSpec()
DEPTH_CAMERA = LidarSpec(beams=160, field_of_view=math.radians(58), min_range=0.5, max_range=5.0)
OFFICE_START = Pose(2.2, 2.4, 0)
OFFICE_TOUR = (
    *((3.4, 2.8), (3.4, 5.1), (6.4, 5.1), (6.4, 3.2), (11.0, 3.0), (14.0, 3.0), (14.0, 5.1)),
    *((16.6, 5.1), (16.6, 7.6), (12.2, 7.6), (12.2, 5.1), (3.4, 5.1), (3.4, 2.8)),
)


class Trial:
    """Steps of a tenth of a second. ``hooks`` are called after each."""

    def __init__(self, grid, start, lidars=(LIDAR,), seed=0, field=None, workers=None, **settings):
        self.world, self.lidars = World(grid, seed), lidars
        self.body = self.world.add_body(start, BodySpec())
        self.track, self.random = OdometryTrack(), np.random.default_rng(seed)
        self.events, self.errors, self.statuses, self.hooks = [], [], [], []
        self.odometry = self.body.odometry
        self.localization = ScanLocalizer(
            LocalizationSettings(**settings),
            self.track,
            workers or InlineWorkers(),
            lambda: self.world.time,
            seed,
            lambda kind, *_: self.events.append(kind),
        )
        self.localization.switch_map(MapFrame("map"), field or prepare(grid))

    def seed(self, pose=None, trusted=True):
        kind = FixKind.RESET if trusted else FixKind.HINT
        self.apply(Fix(self.world.time, pose or self.body.pose, ROUGHLY, "test", kind=kind))
        return self

    @property
    def status(self):
        return self.localization.status

    @property
    def error(self):
        estimate = self.localization.estimate
        return estimate.pose.distance(self.body.pose) if estimate else math.inf

    def fix(self, source="unit", offset=(0, 0, 0), sigma=0.01):
        """A fix captured now, to be applied whenever the test likes."""
        pose = np.add(self.body.pose, offset) + self.random.normal(0, sigma, 3)
        return Fix(self.world.time, Pose(*pose.tolist()), variances(sigma, sigma), source)

    def apply(self, fix):
        verdicts = []
        self.localization.apply(fix, verdicts.append)
        return verdicts[0]

    def step(self, twist=STILL):
        self.body.command(twist)
        self.world.step(0.1)
        self.track.add(self.odometry())
        for number, lidar in enumerate(self.lidars):
            scan = self.body.scan(lidar=lidar)
            self.localization.on_scan(dataclasses.replace(scan, source=f"scanner{number}"))
        self.localization.tick()
        for hook in self.hooks:
            hook()
        self.statuses.append(self.status)
        if self.status == Status.TRACKING:
            self.errors.append(self.error)

    def run(self, seconds, twist=STILL):
        for _ in range(round(seconds * 10)):
            self.step(twist)
        return self

    def drive(self, waypoints, speed=0.5):
        for x, y in waypoints:
            steps = 100 + 20 * self.body.pose.distance(Pose(x, y)) / speed
            while self.body.pose.distance(Pose(x, y)) > 0.15 * max(speed / 0.5, 1):
                pose, steps = self.body.pose, steps - 1
                turn = wrap(math.atan2(y - pose.y, x - pose.x) - pose.yaw)
                self.step(Twist(speed * (abs(turn) < 0.4), min(max(2.5 * turn, -1.2), 1.2)))
                assert steps > 0, f"stuck at {pose}"
        return self


def campus(side=199.0, blocks=4, seed=0):
    """A lattice of look-alike corridors with a door recess every 5 to 25 m, and a way round it."""
    random, plan = np.random.default_rng(seed), Floorplan(side, side)
    lines = np.linspace(2, side - 2, blocks + 1).round(1).tolist()
    edges = [(0, 0.8), *((a + 1.2, b - 1.2) for a, b in itertools.pairwise(lines))]
    edges.append((side - 0.8, side))
    for (x0, x1), (y0, y1) in itertools.product(edges, edges):
        plan.box(x0, y0, x1, y1)
    for a, b in itertools.pairwise(lines):
        plan.box(0, a - 1.2, 0.8, b + 1.2).box(side - 0.8, a - 1.2, side, b + 1.2)
        plan.box(a - 1.2, 0, b + 1.2, 0.8).box(a - 1.2, side - 0.8, b + 1.2, side)
    for line, across in itertools.product(lines, (False, True)):
        along = 0.0
        while (along := along + random.uniform(5, 25)) < side - 5:
            if min(abs(along - other) for other in lines) > 2.5:
                sign = random.choice((-1, 1))
                solid, hollow = (sorted((line + sign * 1.2, line + sign * d)) for d in (1.6, 1.5))
                for paint, (low, high), half in ((plan.box, solid, 0.6), (plan.clear, hollow, 0.5)):
                    box = (along - half, low, along + half, high)
                    paint(*((box[1], box[0], box[3], box[2]) if across else box))
    route = []
    for number, line in enumerate(lines):
        route += [(lines[0], line), (lines[-1], line)][:: 1 if number % 2 == 0 else -1]
    route += [(y, x) for x, y in reversed(route)][1:]
    return plan.grid, route
