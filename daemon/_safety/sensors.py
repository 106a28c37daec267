"""What the gate knows of the robot and of what is near it. None of it depends on a map."""

import math
from dataclasses import dataclass

from ..._common.geometry import Floats, Pose
from ...drivers._readings import BaseStatus, Odometry, Scan
from .._config.config import Config
from .._core.scans import is_wide
from .._core.track import OdometryTrack
from .points import ObstaclePoints, hits_within

_MEMORY = 60.0
"""Seconds for which a point that has left the sensors' view is kept, as for a robot that waits."""
_FORESIGHT = 1.0
"""A sensor with a narrow view must note things so much sooner (m), as they will have left its view
by the time they are near."""
_MAX_DELAY = 1.0
"""A reading that is older than this (s) when it arrives does not count as one."""


@dataclass(slots=True)
class _Ranger:
    """When a range sensor's latest scan arrived and was taken, and what it could see."""

    heard: float
    stamp: float
    blind: bool
    narrow: bool


class SensorMonitor:
    """The nearby points, and how fresh each device's readings are."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.expects_ranges = True
        self.track = OdometryTrack(span=2 * _MAX_DELAY)
        self.status = BaseStatus(-math.inf)
        self._last_tick = -math.inf
        self._sightings = ObstaclePoints()
        self._rangers: dict[str, _Ranger] = {}
        self._base_heard = -math.inf
        self._pruned_at = Pose()

    @property
    def rows(self) -> Floats:
        """The points near the robot, in the odometry frame."""
        return self._sightings.rows

    @property
    def blind(self) -> bool:
        """Whether the latest scans hold no valid range at all."""
        return bool(self._rangers) and all(ranger.blind for ranger in self._rangers.values())

    @property
    def narrow(self) -> bool:
        """Whether the sensors see only ahead, as a depth camera does."""
        return bool(self._rangers) and all(ranger.narrow for ranger in self._rangers.values())

    def on_odometry(self, odometry: Odometry) -> bool:
        """False if it is of no use."""
        if not math.isfinite(odometry.stamp + sum(odometry.pose) + sum(odometry.twist)):
            return False
        if self.track.latest and odometry.stamp <= self.track.latest.stamp:
            return False
        self.track.add(odometry)
        self._base_heard = self._arrival(odometry.stamp)
        return True

    def on_scan(self, scan: Scan) -> None:
        robot = self.track.at(scan.stamp) if math.isfinite(scan.stamp) else None
        known = self._rangers.get(scan.source)
        if robot is None or (known and known.stamp == scan.stamp):
            return
        narrow = bool(len(scan.angles)) and not is_wide(scan)
        reach = self._reach(scan, narrow)
        hits = robot.transform(hits_within(scan, self.config.footprint, reach))
        self._sightings.observe(scan, robot, hits, reach, _MEMORY)
        if robot.distance(self._pruned_at) > 0.5:
            self._sightings.keep_within(reach + _FORESIGHT, robot)
            self._pruned_at = robot
        blind = not len(scan.points) and not (scan.ranges > 0).any()
        self._rangers[scan.source] = _Ranger(self._arrival(scan.stamp), scan.stamp, blind, narrow)

    def tick(self, now: float) -> float:
        """Returns the time since the last tick."""
        last, self._last_tick = self._last_tick, now
        # A stamp from the future must not make a device count as alive until then.
        self._base_heard = min(self._base_heard, now)
        for ranger in self._rangers.values():
            ranger.heard = min(ranger.heard, now)
        return now - last

    def silence(self, now: float) -> tuple[float, str]:
        """The largest share of its timeout that a device has used up, and what to say at 1."""
        safety = self.config.safety
        worst = (now - self._base_heard) / safety.base_timeout, "The base is not sending odometry."
        if worst[0] > 1:
            return worst
        if self.expects_ranges and not self._rangers:
            return math.inf, "No scan has come from the range sensor yet."
        for name, ranger in self._rangers.items():
            if (share := (now - ranger.heard) / safety.range_timeout) > worst[0]:
                worst = share, f"The range sensor {name!r} has gone quiet."
        return worst

    def age(self, now: float) -> float:
        """Of the oldest among the latest odometry and each sensor's latest scan."""
        oldest = min(self.track.latest.stamp, now) if self.track.latest else now
        for ranger in self._rangers.values():
            oldest = min(oldest, ranger.stamp)
        return now - oldest

    def _reach(self, scan: Scan, narrow: bool) -> float:
        """The range out to which hits matter: to stop for them, or to steer past them."""
        robot, safety = self.config.robot, self.config.safety
        stopping = robot.max_speed * (1 + robot.max_speed / (2 * safety.braking))
        reach = self.config.footprint.circumscribed + safety.margin + safety.stop_gap
        reach += max(stopping, 0.5) + 0.3
        return reach + math.hypot(scan.mount.x, scan.mount.y) + _FORESIGHT * narrow

    def _arrival(self, stamp: float) -> float:
        """A sweep is stamped well before it arrives, which was after the last tick."""
        return self._last_tick if stamp < self._last_tick < stamp + _MAX_DELAY else stamp
