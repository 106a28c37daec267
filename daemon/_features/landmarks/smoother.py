"""The Kalman filter through which McCann et al. pass their fixes before using them."""

from typing import NamedTuple

import numpy as np

from ...._common.geometry import Floats, Pose
from .survey import LandmarkFix, merge


class SmootherParams(NamedTuple):
    """Tuning of ``Smoother``.

    The values were chosen by judgement, and are checked by `make bench-landmarks`.
    """

    timeout: float = 2.0
    """After so many seconds without a code, it starts afresh."""
    process_noise: Floats = np.diag((0.02, 0.02, 0.02)) ** 2
    """Variance (m², rad²) added each second."""


_P = SmootherParams()


class Smoother:
    """Predicts by odometry and corrects by each fix. A fix outside the gate restarts it."""

    def __init__(self) -> None:
        self._last: tuple[float, Pose, LandmarkFix] | None = None

    def update(self, stamp: float, odometry: Pose, measured: LandmarkFix) -> LandmarkFix:
        smoothed = measured
        if self._last and 0 <= (elapsed := stamp - self._last[0]) <= _P.timeout:
            _, before, belief = self._last
            pose = belief.pose.compose(before.to(odometry))
            jacobian = np.eye(3)
            jacobian[:2, 2] = belief.pose.y - pose.y, pose.x - belief.pose.x
            covariance = jacobian @ belief.covariance @ jacobian.T + _P.process_noise * elapsed
            smoothed = merge(LandmarkFix((), pose, covariance), measured) or measured
        self._last = stamp, odometry, smoothed
        return smoothed
