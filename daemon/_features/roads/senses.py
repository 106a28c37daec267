"""Turns a robot's odometry and attitude into the reckoned path."""

import math

from ...._common.geometry import Pose, wrap
from ....drivers._readings import Attitude, Odometry
from .reckoning import Mark, Reckoner

_MAX_AGE = 1.0
"""Seconds after which a pitch is stale, and the ground is taken to be level."""


class CompassOdometry:
    """Feeds a ``Reckoner``. Yaw is odometry's, offset to match the compass if there is one."""

    def __init__(self) -> None:
        self.path = Reckoner()
        self.compass = False
        self._odometry: Odometry | None = None
        self._attitude: Attitude | None = None
        self._yaw_offset = 0.0

    def add_attitude(self, attitude: Attitude, pose: Pose | None) -> None:
        """``pose`` is that of the odometry at the same moment."""
        if math.isfinite(attitude.yaw + attitude.pitch):
            self._attitude = attitude
            if attitude.absolute and pose:
                self.compass, self._yaw_offset = True, attitude.yaw - pose.yaw

    def add_odometry(self, odometry: Odometry) -> Mark | None:
        last, attitude = self._odometry or odometry, self._attitude
        if odometry.stamp < last.stamp or not math.isfinite(sum(odometry.pose)):
            return None
        self._odometry = odometry
        step = last.pose.to(odometry.pose)
        distance = math.copysign(math.hypot(step.x, step.y), step.x)
        nose_up = (
            -attitude.pitch if attitude and attitude.stamp > odometry.stamp - _MAX_AGE else 0.0
        )
        yaw = wrap(odometry.pose.yaw + self._yaw_offset)
        return self.path.advance(odometry.stamp, distance, yaw, nose_up)
