"""The Kalman filter through which McCann et al. pass their fixes before using them."""

import numpy as np

from ...._common.geometry import Pose
from .survey import Bearing, merge

_MEMORY = 2.0
"""After so many seconds without a code, it starts afresh."""
_DRIFT = np.diag((0.02, 0.02, 0.02)) ** 2
"""Variance added each second."""


class Smoother:
    def __init__(self) -> None:
        self._last: tuple[float, Pose, Bearing] | None = None

    def update(self, stamp: float, odometry: Pose, measured: Bearing) -> Bearing:
        smoothed = measured
        if self._last and 0 <= (elapsed := stamp - self._last[0]) <= _MEMORY:
            _, before, belief = self._last
            pose = belief.pose.compose(before.to(odometry))
            slope = np.eye(3)
            slope[:2, 2] = belief.pose.y - pose.y, pose.x - belief.pose.x
            spread = slope @ belief.covariance @ slope.T + _DRIFT * elapsed
            smoothed = merge(Bearing((), pose, spread), measured) or measured
        self._last = stamp, odometry, smoothed
        return smoothed
