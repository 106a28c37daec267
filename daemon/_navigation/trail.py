"""Where the robot has just been."""

from collections import deque

from ..._common.geometry import Pose
from ..._maps.grid import SiteMap
from ..._protocol.rides import Point
from .._core.feature import Feature
from .lanes import LANES
from .navigator import Navigator

_POINTS = 80
"""20 m: longer than any convoy, and as far as it is worth going back to let another pass."""


class Trail(Feature):
    """Points on the map, a lane's step apart and oldest first; and the metres driven in all."""

    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self.points: deque[Point] = deque(maxlen=_POINTS)
        self.odometer = self._noted = 0.0
        self._last: Pose | None = None

    def tick(self) -> None:
        if odometry := self._navigator.track.latest:
            self.odometer += odometry.pose.distance(self._last or odometry.pose)
            self._last = odometry.pose
        if self.odometer > self._noted + LANES.step:
            self._noted = self.odometer
            if pose := self._navigator.pose():
                self.points.append((pose.x, pose.y))
            else:
                self.points.clear()

    def on_map(self, site_map: SiteMap, switched: bool) -> None:
        if switched:
            self.points.clear()
