"""A gate and a navigator on a simulated body, told their pose rather than having to find it."""

import numpy as np

from waypost._common.geometry import STILL, Pose
from waypost._common.ports import InlineWorkers
from waypost._common.schema import convert
from waypost._maps.costmap import prepare
from waypost._protocol.robot import Status
from waypost.daemon._config.config import Config
from waypost.daemon._core.evidence import Estimate
from waypost.daemon._core.track import OdometryTrack
from waypost.daemon._navigation.constraints import Constraints
from waypost.daemon._navigation.navigator import Navigator
from waypost.daemon._safety.gate import Gate
from waypost.drivers._readings import BaseStatus, Odometry, Scan

TICK = 0.05


def configured(**tables):
    return convert(tables, Config, "test")


class Driver:
    """``error`` is added to the true pose. ``tamper`` may change or drop (None) any reading."""

    def __init__(self, world, pose, site_map=None, spec=None, error=(0.0, 0.0), **tables):
        self.world, self.body, self.error = world, world.add_body(pose, spec), error
        self.config, self.status, self.events = configured(**tables), Status.TRACKING, []
        self.tamper = lambda reading: reading
        self.track, self.gate = OdometryTrack(), Gate(self.config, self._report)
        self.gate.expect_ranges(self.body.spec.lidar is not None)
        self.navigator = Navigator(
            self.config,
            self,
            self.track,
            self.gate,
            Constraints(self.clock),
            InlineWorkers(),
            self.clock,
            self._report,
        )
        if site_map:
            self.navigator.switch_map(None, prepare(site_map, self.config.clearances))
        self.trail = []
        self._scan_due = 0.0

    def clock(self):
        return self.world.time

    @property
    def tracked(self):
        estimate = Estimate(self.clock(), self.pose_at(self.clock()), np.eye(3))
        return estimate if self.status is Status.TRACKING else None

    def pose_at(self, _stamp):
        x, y, yaw = self.body.pose
        return Pose(x + self.error[0], y + self.error[1], yaw)

    def sense(self):
        readings = [self.body.odometry(), BaseStatus(self.clock(), bumper=self.body.bumped)]
        if self.body.spec.lidar and self.clock() >= self._scan_due:
            self._scan_due = self.clock() + 1 / self.body.spec.lidar.rate - 1e-6
            readings.append(self.body.scan())
        for reading in filter(None, map(self.tamper, readings)):
            if isinstance(reading, Odometry):
                self.track.add(reading)
            self.gate.on_reading(reading)
            if isinstance(reading, Scan):
                self.navigator.on_scan(reading)

    def act(self, twist):
        if twist is not None:
            self.gate.request(twist, self.clock())
        self.body.command(self.gate.output(self.clock()))
        self.trail.append((self.body.pose, self.gate.velocity))

    def push(self, twist, seconds, tick=TICK):
        """Ask for one velocity at every tick, or with None for nothing."""
        for _ in range(round(seconds / tick)):
            self.sense()
            self.act(twist)
            self.world.step(tick)

    def run(self, task, seconds=120, tick=TICK, each_tick=lambda: None):
        return run_together({self: task}, seconds, tick, each_tick)

    def _report(self, kind, text, level="info"):
        self.events.append((kind, text, level))


def run_together(tasks, seconds=120, tick=TICK, each_tick=lambda: None):
    """Run each driver's task to its end, and return how long that took."""
    world, running = next(iter(tasks)).world, dict(tasks)
    began = world.time
    while running:
        assert world.time < began + seconds, "the task did not end"
        each_tick()
        for driver in tasks:
            driver.sense()
            twist = next(running[driver], None) if driver in running else None
            if twist is None:
                running.pop(driver, None)
            driver.act(twist or STILL)
        world.step(tick)
    return world.time - began
