"""Uncertain poses, and how odometry adds to the uncertainty."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._common.geometry import Floats, Pose, wrap


class OdometryNoiseParams(NamedTuple):
    """The motion model: standard deviations after one metre or one radian.

    The values were chosen with three real logs in view (Intel, Freiburg 079 and ACES), and are
    checked by `make bench-localization`.
    """

    ahead: float = 0.04
    """Metres along the way, from distance."""
    aside: float = 0.02
    """Metres sideways, from distance."""
    turn_shift: float = 0.02
    """Metres in either direction, from turning."""
    veer: float = 0.025
    """Radians, from distance."""
    turn: float = 0.04
    """Radians, from turning."""
    scale_error: float = 0.03
    """A further share of each step, for a wrong wheel size or track."""


_P = OdometryNoiseParams()


GATE = 21.1
"""The squared Mahalanobis distance that one true pose in 10,000 exceeds (chi-squared, three degrees
of freedom)."""


class Gaussian(NamedTuple):
    """A pose and its 3 x 3 covariance over x, y and yaw."""

    pose: Pose
    covariance: Floats

    @classmethod
    def checked(cls, pose: Pose, covariance: Floats) -> Gaussian | None:
        """None unless the pose is finite and the matrix could be a covariance."""
        matrix = np.asarray(covariance, float)
        if matrix.shape != (3, 3) or not np.abs(matrix).sum() + sum(map(abs, pose)) < 1e12:
            return None
        matrix = (matrix + matrix.T) / 2 + variances(1e-3, 1e-3)
        return cls(Pose(*map(float, pose)), matrix) if np.linalg.eigvalsh(matrix)[0] > 0 else None

    @property
    def spread(self) -> float:
        """The position's standard deviation in its least certain direction."""
        (xx, xy, _), (_, yy, _), _ = self.covariance.tolist()
        return math.sqrt(max((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy), 0))

    def widened(self, extra: Floats) -> Gaussian:
        return Gaussian(self.pose, self.covariance + extra)

    def mahalanobis_squared(self, pose: Pose) -> float:
        """The squared Mahalanobis distance to a pose."""
        error = difference(pose, self.pose)
        return float(error @ np.linalg.solve(self.covariance, error))

    def moved(self, step: Pose, noise_scale: float) -> Gaussian:
        """After a step of odometry in the robot's frame."""
        if step == (0, 0, 0):
            return self
        start, end = self.pose, self.pose.compose(step)
        dx, dy = end.x - start.x, end.y - start.y
        ahead, aside, turn = step_noise(step, noise_scale)
        c, s = math.cos(start.yaw), math.sin(start.yaw)
        jacobian = np.array(((1, 0, -dy), (0, 1, dx), (0, 0, 1.0)))
        # An error of heading arises, on average, half way along the step.
        root = np.array(
            (
                (c * ahead, -s * aside, -dy * turn / 2),
                (s * ahead, c * aside, dx * turn / 2),
                (0, 0, turn),
            )
        )
        return Gaussian(end, jacobian @ self.covariance @ jacobian.T + root @ root.T)


class Measurement(NamedTuple):
    """A log-likelihood of the pose, expanded to second order about ``at``.

    Unlike a mean and covariance, this can say nothing in some direction, as a corridor does.
    """

    at: Pose
    information: Floats
    slope: Floats | float = 0.0

    def update(self, prior: Gaussian) -> Gaussian:
        """The Kalman update, in information form."""
        known = np.linalg.inv(prior.covariance)
        covariance = np.linalg.inv(known + self.information)
        x, y, yaw = (covariance @ (known @ difference(prior.pose, self.at) + self.slope)).tolist()
        pose = Pose(self.at.x + x, self.at.y + y, wrap(self.at.yaw + yaw))
        return Gaussian(pose, (covariance + covariance.T) / 2)


def step_noise(step: Pose, scale: float) -> tuple[float, float, float]:
    """Standard deviations ahead, sideways and of heading.

    Variances grow in proportion to distance and turn, so that it matters little how a journey
    is cut into steps.
    """
    distance, turn = math.hypot(step.x, step.y), abs(step.yaw)
    ahead = _P.ahead**2 * distance + _P.turn_shift**2 * turn + (_P.scale_error * distance) ** 2
    aside = _P.aside**2 * distance + _P.turn_shift**2 * turn
    heading = _P.veer**2 * distance + _P.turn**2 * turn + (_P.scale_error * turn) ** 2
    return scale * math.sqrt(ahead), scale * math.sqrt(aside), scale * math.sqrt(heading)


def difference(a: Pose, b: Pose) -> Floats:
    return np.array((a.x - b.x, a.y - b.y, wrap(a.yaw - b.yaw)))


def variances(position: float, heading: float) -> Floats:
    """The covariance with these standard deviations."""
    return np.diag((position**2, position**2, heading**2))


def motion(step: Pose) -> float:
    """The size of a step, with a radian counted as a metre."""
    return max(math.hypot(step.x, step.y), abs(step.yaw))


def spread_evenly(count: int, first: int = 0) -> Floats:
    """Points of a low-discrepancy sequence (R3) in the cube from -1 to 1. Point 0 is its centre."""
    steps = np.arange(first, first + count)[:, None] * np.array((0.819173, 0.671044, 0.549700))
    points: Floats = 2 * ((steps + 0.5) % 1) - 1
    return points


def moved_all(poses: Floats, step: Pose) -> Floats:
    """N x 3 poses, each after the same step in its own frame."""
    c, s = np.cos(poses[:, 2]), np.sin(poses[:, 2])
    change = (c * step.x - s * step.y, s * step.x + c * step.y, np.full(len(poses), step.yaw))
    moved: Floats = poses + np.column_stack(change)
    return moved
