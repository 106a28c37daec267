"""The recent past of odometry, so that late readings can be placed where they were taken."""

from bisect import bisect_right

from ..._common.geometry import Pose
from ...drivers._readings import Odometry

_MAX_READINGS = 4096
"""Enough for the usual span at 400 Hz."""
_MAX_EXTRAPOLATION = 0.25
"""Seconds for which the latest velocity is taken to last: the default `base_timeout`."""


class OdometryTrack:
    """Poses over the last ``span`` seconds."""

    def __init__(self, span: float = 10.0) -> None:
        self._span = span
        self._stamps: list[float] = []
        self._poses: list[Pose] = []
        self.latest: Odometry | None = None

    @property
    def pose(self) -> Pose:
        """The latest, or the origin before there is any."""
        return self.latest.pose if self.latest else Pose()

    def add(self, reading: Odometry) -> None:
        """A reading older than the latest is ignored."""
        if self.latest and reading.stamp < self.latest.stamp:
            return
        self.latest = reading
        self._stamps.append(reading.stamp)
        self._poses.append(reading.pose)
        if len(self._stamps) % 64 == 0:
            expired = bisect_right(self._stamps, reading.stamp - self._span) - 1
            excess = max(expired, len(self._stamps) - _MAX_READINGS, 0)
            del self._stamps[:excess], self._poses[:excess]

    def at(self, stamp: float) -> Pose | None:
        """The odometry pose at that time, or None if the track does not reach back so far."""
        if self.latest is None or stamp < self._stamps[0]:
            return None
        if stamp >= self.latest.stamp:
            ahead = min(stamp - self.latest.stamp, _MAX_EXTRAPOLATION)
            v, w = self.latest.twist
            return self.latest.pose.advance(v * ahead, w * ahead)
        after = bisect_right(self._stamps, stamp)
        start, end = self._stamps[after - 1], self._stamps[after]
        return self._poses[after - 1].toward(self._poses[after], (stamp - start) / (end - start))
