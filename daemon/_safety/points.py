"""Points where something was seen, kept until a sensor looks there again."""

import math

import numpy as np

from ..._common.footprint import Footprint
from ..._common.geometry import Floats, Pose
from ...drivers._readings import Scan
from ...ext import _points

MAX_POINTS = 3000
"""It bounds the time of a tick. The oldest go first."""
_FELT = -2
"""In the place of a sensor's number: no sensor may remove the point."""
_DOUBT = 2.0
"""How long (s) a point survives a sensor that should see it and reports nothing."""
_BLIND_SLACK = 0.1
"""Metres added to a sensor's blind zone, at whose edge returns come and go."""


class ObstaclePoints:
    """Each sensor removes only its own points: a lidar may see under what a depth camera saw."""

    def __init__(self) -> None:
        self.rows: Floats = np.empty((0, 4))
        """As ``ext._points`` wants them, oldest first."""
        self._sensors: dict[str, int] = {}
        self._nearest_ever: dict[str, float] = {}

    @property
    def points(self) -> Floats:
        return self.rows[:, :2]

    def observe(self, scan: Scan, robot: Pose, hits: Floats, reach: float, life: float) -> None:
        """Replace what ``scan``, taken at ``robot``, has a view of within ``reach`` by ``hits``."""
        sensor = self._sensors.setdefault(scan.source, len(self._sensors))
        ranges = np.ascontiguousarray(scan.ranges, np.float32)
        # No driver knows its blind zone for sure, but it ends no further out than this.
        blind = self._nearest_ever[scan.source] = float(
            ranges.min(where=ranges > 0, initial=self._nearest_ever.get(scan.source, math.inf))
        )
        if len(self.rows):
            angles = np.ascontiguousarray(scan.angles, np.float32)
            x, y, yaw = robot.compose(scan.mount)
            blind += _BLIND_SLACK
            kept = _points.forget(
                self.rows, sensor, x, y, yaw, angles, ranges, scan.stamp, blind, reach, _DOUBT
            )
            self.rows = self.rows[:kept]
        self._append(hits, scan.stamp + life, sensor)

    def add_reported(self, points: Floats, expiry: float) -> None:
        """Points that any sensor may see through."""
        self._append(points, expiry, _points.ANY_SENSOR)

    def add_felt(self, points: Floats, expiry: float) -> None:
        """Points that no sensor can disprove, such as where the bumper touched."""
        self._append(points, expiry, _FELT)

    def expire(self, now: float) -> None:
        self.rows = self.rows[self.rows[:, 2] >= now]

    def keep_within(self, reach: float, centre: Pose) -> None:
        apart = np.hypot(self.rows[:, 0] - centre.x, self.rows[:, 1] - centre.y)
        self.rows = self.rows[apart <= reach]

    def _append(self, points: Floats, expiry: float, sensor: int) -> None:
        if count := len(points):
            rows = np.empty((len(self.rows) + count, 4))
            rows[:-count] = self.rows
            rows[-count:, :2] = points
            rows[-count:, 2:] = expiry, sensor
            self.rows = rows[-MAX_POINTS:]


def hits_within(scan: Scan, footprint: Footprint, reach: float) -> Floats:
    """A scan's hits in the robot's frame, to a range of ``reach``, less those on the robot."""
    points = scan.points
    x, y = points[:, 0], points[:, 1]
    in_reach = np.hypot(x - scan.mount.x, y - scan.mount.y) < reach
    near: Floats = points[in_reach & (np.hypot(x, y) > footprint.interior)]
    return near[:: 1 + 2 * len(near) // MAX_POINTS]
