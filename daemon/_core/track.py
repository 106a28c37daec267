"""The recent past of odometry, so that late readings can be placed where they were taken."""

from bisect import bisect_right

from ..._common.geometry import Pose
from ...drivers._readings import Odometry

_MAX_READINGS = 4096
_MAX_EXTRAPOLATION = 0.25


class OdometryTrack:
    def __init__(self, span: float = 10.0) -> None:
        self._span = span
        self._stamps: list[float] = []
        self._poses: list[Pose] = []
        self.latest: Odometry | None = None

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
