"""A fixed right of way for places where two robots cannot pass.

Each says where it is going. Of two that would meet head on in one lane, the lesser by convoy,
priority and id leaves the other's path and waits. The order is total, so one can always move.
"""

from __future__ import annotations

import math
from contextlib import closing, suppress
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...._common.errors import WaypostError
from ...._common.geometry import STILL, Floats, Pose
from ...._common.tasks import Task, result_of
from ...._maps import planner
from ...._maps.grid import Waypoint
from ...._protocol.rides import Way
from ..._core.peers import PeerLink
from ..._navigation import lanes
from ..._navigation.lanes import Lane
from ..hitchhiking.course import Course
from ..hitchhiking.leader_role import LeaderRole

if TYPE_CHECKING:
    from ..._app.robot import Robot

CRAWL = 0.06
"""A robot that is limited to less (m/s) stands."""
_INTERVAL, _SILENCE = 0.49, 3.0
_HORIZON = 800
"""Points of the navigator's path, 40 m."""
_NEAR = 3.0
"""How far (m) before a shared lane the matter is settled."""
_HEAD_START = 2.5
_LONGEST_WAIT, _GRUDGE, _LONGEST_HOLD = 180.0, 30.0, 30.0
_HANG_BACK = 1.2
_UNSURE = 0.1
_MOST_PEERS = 64


class _Peer(NamedTuple):
    way: Way
    heard: float


class Traffic:
    def __init__(self, robot: Robot, link: PeerLink, course: Course, driver: LeaderRole) -> None:
        self._robot, self._link, self._course, self._driver = robot, link, course, driver
        self._clock = robot.ports.clock
        self._peers: dict[str, _Peer] = {}
        self._ignored: dict[str, float] = {}
        self._announced = self._unhindered = -math.inf
        self.yielding_to: str | None = None
        self.limit = math.inf
        """The speed at which to follow one that is making way."""
        link.listen(Way, self._on_way, to_all=True)

    def review(self) -> tuple[str, Pose] | None:
        """Call on every tick of a drive. Returns a robot to give way to, and where.

        With nowhere to go, it is left to the navigator's own patience and detours.
        """
        if not self._announce(self._course.path):
            return None
        now, path, pose = self._clock(), self._course.path, self._robot.navigator.pose()
        names = [name for name in self._peers if self._way_of(name)]
        self.limit = math.inf
        if path is None or pose is None or not names:
            return None
        ours = Lane(path[:_HORIZON])
        for name in names:
            way = self._peers[name].way
            if self._outranks(name, way) and self._must_wait(ours, way, _NEAR):
                if now > self._ignored.get(name, -math.inf) and (spot := self._refuge(way, pose)):
                    return name, spot
            elif way.yielding:
                index, apart = ours.nearest(way.position)
                if apart < self._robot.config.robot.radius + way.radius + 0.05:
                    self.limit = min(self.limit, max(index * ours.step - _HANG_BACK, 0.0) / 2)
        if self.limit >= CRAWL:
            self._unhindered = now
        elif now > self._unhindered + _LONGEST_HOLD:
            self.limit = math.inf
        return None

    def give_way(self, name: str, refuge: Pose) -> Task[None]:
        robot, path = self._robot, self._course.path
        deadline = self._clock() + _LONGEST_WAIT
        self._ignored = {name: self._clock() + _GRUDGE}
        if (pose := robot.navigator.pose()) is None or path is None:
            return
        robot.event("traffic", f"Giving way to {name}.")
        self.yielding_to = name
        try:
            with suppress(WaypostError):
                if refuge.distance(pose) > 0.1:
                    yield from self._retreat(name, refuge)
                yield from self._wait(name, Waypoint(*path[-1].tolist()), deadline)
                if self._clock() < deadline:
                    self._ignored = {}
        finally:
            self._ignored = dict.fromkeys(self._ignored, self._clock() + _GRUDGE)
            self.yielding_to, self._course.path = None, None

    def _retreat(self, name: str, refuge: Pose) -> Task[None]:
        navigator = self._robot.navigator
        with closing(navigator.drive(Waypoint(refuge.x, refuge.y))) as drive:
            for twist in drive:
                self._announce(navigator.path)
                if not self._way_of(name):
                    return
                yield twist

    def _wait(self, name: str, goal: Waypoint, deadline: float) -> Task[None]:
        navigator = self._robot.navigator
        if (pose := navigator.pose()) is None:
            return
        # By the map alone: the other robot is the very thing that blocks the way.
        costmap, config = navigator.costmap, self._robot.config.clearances
        job = self._robot.ports.workers.submit(
            "planning", lambda: planner.plan(costmap, config, pose, goal)
        )
        path = yield from result_of(job, self._clock, 60, "Planning")
        ours = Lane(path[:_HORIZON])
        while self._clock() < deadline and (way := self._way_of(name)):
            if self._announce(path) and not self._must_wait(ours, way, math.inf):
                index, apart = Lane(way.path).nearest(pose)
                if not (0 < index * lanes.STEP < 2 * _NEAR and apart < 1.0):
                    return
            yield STILL

    def _refuge(self, way: Way, pose: Pose) -> Pose | None:
        """The first spot off the other's path, in the direction that it is going."""
        robot, theirs = self._robot, Lane(way.path)
        costmap, radius = robot.navigator.costmap, robot.config.robot.radius
        aside = lanes.clearance(radius, way.radius)
        index, apart = theirs.nearest(pose)
        if apart > aside and costmap.clearance_at(np.array([pose[:2]]))[0] > radius:
            return pose
        back = Lane([pose[:2], pose[:2], *reversed(self._course.trail)])
        things = robot.navigator.obstacles()
        taken = [p.way.path[-1] for p in self._peers.values() if p.way.yielding]
        things = np.vstack((things, np.reshape(taken, (-1, 2))))
        for _, bay in chain(
            lanes.bays(costmap, theirs, index, radius, aside, pose),
            lanes.bays(costmap, back, 0, radius, aside, pose),
        ):
            if theirs.nearest(bay)[1] > aside - 0.05 and lanes.is_free(bay, things, radius + 0.2):
                return bay
        return None

    def _must_wait(self, ours: Lane, way: Way, within: float) -> bool:
        """Whether the two would meet in one lane, which begins ``within`` metres."""
        robot = self._robot
        radius = robot.config.robot.radius
        aside = lanes.clearance(radius, way.radius)
        _, roomy = lanes.sides(robot.navigator.costmap, ours, radius, aside)
        narrow = ~(roomy[:, 0] | roomy[:, 1])
        if not narrow[: ours.index(min(within, ours.length)) + 1].any():
            return False
        theirs = Lane(way.path)
        index, apart, cosine = ours.beside(theirs)
        shared = np.flatnonzero(narrow & (apart < aside) & (cosine < -0.3))
        if not len(shared) or shared[0] * ours.step > within:
            return False
        last = int(np.split(shared, np.flatnonzero(np.diff(shared) > 8) + 1)[0][-1])
        lead = (int(index[last]) - theirs.nearest(way.position)[0]) * theirs.step
        return last * ours.step + self._driver.length + _HEAD_START > lead

    def _outranks(self, name: str, way: Way) -> bool:
        ours = bool(self._driver.passengers), self._course.priority, self._robot.id
        return (way.convoy, way.priority, name) > ours

    def _way_of(self, name: str) -> Way | None:
        peer = self._peers.get(name)
        fresh = peer and self._clock() < peer.heard + _SILENCE
        return (
            peer.way
            if peer and fresh and peer.way.frame == lanes.frame_of(self._robot.map)
            else None
        )

    def _announce(self, path: Floats | None) -> bool:
        """Whether it was time to."""
        robot, now = self._robot, self._clock()
        if now < self._announced + _INTERVAL:
            return False
        self._announced = now
        pose, frame = robot.navigator.pose(), lanes.frame_of(robot.map)
        if pose and frame and path is not None and self._link.peers:
            behind = math.ceil(2 * self._driver.length / lanes.STEP)
            tail = list(self._course.trail)[-behind:] if behind else []
            way = Way(
                frame=frame,
                position=(round(pose.x, 2), round(pose.y, 2)),
                path=lanes.to_line(np.vstack((np.reshape(tail, (-1, 2)), path[:_HORIZON]))),
                radius=robot.config.robot.radius,
                priority=self._course.priority,
                convoy=bool(self._driver.passengers),
                yielding=self.yielding_to is not None,
            )
            self._link.send(way)
        return True

    def _mark(self, before: Way, way: Way) -> None:
        """What others announce is all that a robot without a range sensor knows of them. One that
        falls silent has probably parked, and stays an obstacle."""
        navigator, layer = self._robot.navigator, self._robot.navigator.layer
        places = [before.position, way.position]
        layer.rows = layer.rows[lanes.clear_of(layer.points, places, before.radius + _UNSURE)]
        if not navigator.paused:
            navigator.add_obstacles(lanes.outline(way.position, way.radius + _UNSURE / 2))

    def _on_way(self, name: str, way: Way) -> None:
        before = self._peers.pop(name, None)
        if way.frame == lanes.frame_of(self._robot.map):
            self._peers[name] = _Peer(way, self._clock())
            if not self._robot.gate.sensors.expects_ranges:
                self._mark(before.way if before else way, way)
        if len(self._peers) > _MOST_PEERS:
            del self._peers[next(iter(self._peers))]
