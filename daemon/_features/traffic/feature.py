"""A fixed right of way for places where two robots cannot pass.

Each says where it is going. Of two that would meet head on in one lane, the lesser by convoy,
priority and id leaves the other's path and waits. The order is total, so one can always move.
"""

import math
from contextlib import closing, suppress
from itertools import chain
from typing import NamedTuple, Protocol

import numpy as np

from ...._common.bounded import BoundedDict
from ...._common.errors import WaypostError
from ...._common.footprint import Footprint
from ...._common.geometry import STILL, Floats, Pose
from ...._common.path import Path
from ...._common.tasks import Task, result_of
from ...._common.timing import Periodic
from ...._maps.grid import Waypoint
from ...._protocol import topics
from ...._protocol.rides import Way
from ...._protocol.robot import State
from ..._core.feature import Feature
from ..._core.peers import PeerLink
from ..._navigation import lanes
from ..._navigation.constraints import CRAWL, Limit
from ..._navigation.lanes import LANES, lane
from ..._navigation.motion import Motion
from ..._navigation.navigate import drive
from ..._navigation.navigator import PLANNING_TIME, Navigator
from ..._navigation.trail import Trail


class TrafficParams(NamedTuple):
    """In metres and seconds. Chosen by judgement, and checked on the simulated `corridor`
    scenario."""

    period: float = 0.5
    silence: float = 3.0
    """Ways are announced so often, and forgotten after so long."""
    horizon: int = 800
    """Points of the path that are announced and compared: 40 m."""
    near: float = 3.0
    """How far before a shared lane it is settled who goes first."""
    head_on: float = -0.3
    """Ways whose directions have a lower cosine oppose each other."""
    head_start: float = 2.5
    """A robot goes first, whatever its rank, if it will be through the lane with this to spare."""
    longest_wait: float = 180.0
    ignore_for: float = 30.0
    """If giving way has taken so long or has failed, that robot is ignored for so long."""
    hang_back: float = 1.2
    longest_hold: float = 30.0
    """How far it stays behind a robot that is making way for it, and for how long at most."""
    occupied: float = 0.2
    """With a smaller gap to an obstacle, a passing place is taken."""
    unsure: float = 0.1
    """How far out the position of another robot may be."""


_P = TrafficParams()
_MOST_PEERS = 64
"""It bounds the time that comparing ways can take."""


class Convoy(Protocol):
    """Those who ride behind this robot, or have booked to."""

    @property
    def length(self) -> float: ...

    @property
    def has_riders(self) -> bool: ...

    def dissolve(self, reason: str) -> Task[object]: ...


class Traffic(Feature):
    """With nowhere to give way, it leaves the matter to a drive's own patience and detours."""

    def __init__(
        self, link: PeerLink, motion: Motion, navigator: Navigator, trail: Trail, convoy: Convoy
    ) -> None:
        self._link, self._motion, self._navigator = link, motion, navigator
        self._trail, self._convoy, self._clock = trail, convoy, navigator.now
        self._peers = BoundedDict[str, tuple[Way, float]](_MOST_PEERS)
        self._ignored: dict[str, float] = {}
        self._announcements, self._unhindered = Periodic(_P.period), -math.inf
        self.yielding_to: str | None = None
        self._limit: Limit | None = None
        link.listen(topics.RIDE_WAY, self._on_way)
        navigator.right_of_way = self._review
        motion.constraints.add(lambda: self._limit if navigator.cursor else None)

    def describe(self, state: State) -> None:
        state.yielding_to = self.yielding_to

    def _review(self) -> Task[None] | None:
        """Announce the way, and give way or hang back if need be."""
        path = self._navigator.path
        if path is None or not self._announce(path):
            return None
        now, pose, self._limit = self._clock(), self._navigator.pose(), None
        ways = {name: way for name in self._peers if (way := self._way_of(name))}
        if pose is None or not ways:
            return None
        ours, limits = lane(path[: _P.horizon]), [Limit(math.inf, "")]
        for name, way in ways.items():
            if self._outranks(name, way) and self._must_wait(ours, way, _P.near):
                if now > self._ignored.get(name, -math.inf) and (bay := self._bay(way, pose)):
                    return self._give_way(name, bay, Waypoint(*path[-1].tolist()))
            elif way.yielding:
                index, apart = ours.nearest(way.position)
                if apart < self._radius + way.radius + LANES.slack:
                    speed = max(index * ours.step - _P.hang_back, 0.0) / 2
                    limits.append(Limit(speed, f"The robot is waiting for {name} to make way."))
        if min(limits).speed >= CRAWL:
            self._unhindered = now
        self._limit = min(limits) if now <= self._unhindered + _P.longest_hold else None
        return None

    @property
    def _radius(self) -> float:
        return self._navigator.footprint.circumscribed

    def _give_way(self, name: str, bay: Pose, goal: Waypoint) -> Task[None]:
        navigator, deadline, passed = self._navigator, self._clock() + _P.longest_wait, False
        yield from self._convoy.dissolve("it must give way")
        navigator.report("traffic", f"Giving way to {name}.")
        self.yielding_to = name
        try:
            with suppress(WaypostError):
                if (pose := navigator.pose()) and bay.distance(pose) > _P.unsure:
                    yield from self._retreat(name, bay)
                yield from self._wait(name, goal, deadline)
                passed = self._clock() < deadline
            self._ignored = {} if passed else {name: self._clock() + _P.ignore_for}
        finally:
            self.yielding_to = None

    def _retreat(self, name: str, bay: Pose) -> Task[None]:
        with closing(drive(self._navigator, Waypoint(bay.x, bay.y))) as steps:
            for twist in steps:
                self._announce(self._navigator.path)
                if not self._way_of(name):
                    return
                yield twist

    def _wait(self, name: str, goal: Waypoint, deadline: float) -> Task[None]:
        """Until the other is out of the lane ahead, and is not about to pass this spot."""
        if (pose := self._navigator.pose()) is None:
            return
        # By the map alone: the other robot is the very thing that blocks the way.
        job = self._navigator.plan(pose, goal, avoid=False)
        path = yield from result_of(job, self._clock, PLANNING_TIME, "Planning")
        ours = lane(path[: _P.horizon])
        while self._clock() < deadline and (way := self._way_of(name)):
            if self._announce(path) and not self._must_wait(ours, way, math.inf):
                index, apart = lane(way.path).nearest(pose)
                if not (0 < index * LANES.step < 2 * _P.near and apart < 1.0):
                    return
            yield STILL

    def _bay(self, way: Way, pose: Pose) -> Pose | None:
        """The first spot off the other's path: in the direction that it is going, or else along
        the way that this robot came."""
        costmap, radius, theirs = self._navigator.costmap, self._radius, lane(way.path)
        index, apart = theirs.nearest(pose)
        if (
            apart > lanes.aside(radius, way.radius)
            and costmap.clearance_at(np.array([pose[:2]]))[0] > radius
        ):
            return pose
        back = lane([pose[:2], *reversed(self._trail.points)])
        taken = [other.path[-1] for other, _ in self._peers.values() if other.yielding]
        things = np.vstack((self._navigator.obstacles(), np.reshape(taken, (-1, 2))))
        bays = chain(
            lanes.bays(costmap, theirs, index, radius, way.radius, pose),
            lanes.bays(costmap, back, 0, radius, way.radius, pose, [theirs]),
        )
        return next(
            (bay for _, bay in bays if lanes.is_free(bay, things, radius + _P.occupied)), None
        )

    def _must_wait(self, ours: Path, way: Way, within: float) -> bool:
        """Whether the two would meet in one lane, which begins ``within`` metres."""
        _, roomy = lanes.sides(self._navigator.costmap, ours, self._radius, way.radius)
        narrow = ~(roomy[:, 0] | roomy[:, 1])
        if not narrow[: ours.index(min(within, ours.length)) + 1].any():
            return False
        theirs = lane(way.path)
        index, apart, cosine = ours.beside(theirs)
        in_the_way = apart < lanes.aside(self._radius, way.radius)
        shared = np.flatnonzero(narrow & in_the_way & (cosine < _P.head_on))
        if not len(shared) or shared[0] * ours.step > within:
            return False
        # The lane ends at the first break of more than eight points, or 2 m.
        last = int(np.split(shared, np.flatnonzero(np.diff(shared) > 8) + 1)[0][-1])
        lead = (int(index[last]) - theirs.nearest(way.position)[0]) * theirs.step
        return last * ours.step + self._convoy.length + _P.head_start > lead

    def _outranks(self, name: str, way: Way) -> bool:
        ours = self._convoy.has_riders, self._motion.priority, self._link.name
        return (way.convoy, way.priority, name) > ours

    def _way_of(self, name: str) -> Way | None:
        way, heard = self._peers.get(name, (None, -math.inf))
        fresh = way and self._clock() < heard + _P.silence and way.frame == self._navigator.frame
        return way if fresh else None

    def _announce(self, path: Floats | None) -> bool:
        """Whether it was time to."""
        if not self._announcements.due(self._clock()):
            return False
        pose, frame = self._navigator.pose(), self._navigator.frame
        if pose and frame and path is not None and self._link.peers:
            behind = math.ceil(2 * self._convoy.length / LANES.step)
            tail = list(self._trail.points)[-behind:] if behind else []
            way = Way(
                frame=frame,
                position=(round(pose.x, 2), round(pose.y, 2)),
                path=lanes.to_line(np.vstack((np.reshape(tail, (-1, 2)), path[: _P.horizon]))),
                radius=self._radius,
                priority=self._motion.priority,
                convoy=self._convoy.has_riders,
                yielding=self.yielding_to is not None,
            )
            self._link.send(topics.RIDE_WAY, way)
        return True

    def _on_way(self, name: str, way: Way) -> None:
        navigator, (before, _) = self._navigator, self._peers.pop(name, (way, 0.0))
        if way.frame != navigator.frame:
            return
        self._peers[name] = way, self._clock()
        if not navigator.has_ranges:
            # This is all that it knows of others. One that falls silent has probably parked, and
            # stays an obstacle.
            navigator.layer.clear_near([before.position, way.position], before.radius + _P.unsure)
            if navigator.pose():
                other = Footprint(way.radius + _P.unsure / 2)
                navigator.add_obstacles(other.outline(Pose(*way.position)))
