"""Uncertain poses, and how odometry adds to the uncertainty."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._common.geometry import Floats, Pose, wrap

GATE = 21.1
"""The squared Mahalanobis distance that one true pose in 10,000 exceeds."""


class Gaussian(NamedTuple):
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
        lever = np.array(((1, 0, -dy), (0, 1, dx), (0, 0, 1.0)))
        # An error of heading arises, on average, half way along the step.
        root = np.array(
            (
                (c * ahead, -s * aside, -dy * turn / 2),
                (s * ahead, c * aside, dx * turn / 2),
                (0, 0, turn),
            )
        )
        return Gaussian(end, lever @ self.covariance @ lever.T + root @ root.T)


class Measurement(NamedTuple):
    """A log-likelihood of the pose, expanded to second order about ``at``.

    Unlike a mean and covariance, this can say nothing in some direction, as a corridor does.
    """

    at: Pose
    information: Floats
    slope: Floats | float = 0.0

    def update(self, prior: Gaussian) -> Gaussian:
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
    return (
        scale * math.sqrt(0.04**2 * distance + 0.02**2 * turn + (0.03 * distance) ** 2),
        scale * math.sqrt(0.02**2 * distance + 0.02**2 * turn),
        scale * math.sqrt(0.025**2 * distance + 0.04**2 * turn + (0.03 * turn) ** 2),
    )


def difference(a: Pose, b: Pose) -> Floats:
    return np.array((a.x - b.x, a.y - b.y, wrap(a.yaw - b.yaw)))


def variances(position: float, heading: float) -> Floats:
    """The covariance with these standard deviations."""
    return np.diag((position**2, position**2, heading**2))


def motion(step: Pose) -> float:
    """The size of a step, with a radian counted as a metre."""
    return max(math.hypot(step.x, step.y), abs(step.yaw))


def spread_evenly(count: int, first: int = 0) -> Floats:
    """So many points of a sequence that fills the cube from -1 to 1, starting at its centre."""
    steps = np.arange(first, first + count)[:, None] * np.array((0.819173, 0.671044, 0.549700))
    points: Floats = 2 * ((steps + 0.5) % 1) - 1
    return points


def moved_all(poses: Floats, step: Pose) -> Floats:
    """N x 3 poses, each after the same step in its own frame."""
    c, s = np.cos(poses[:, 2]), np.sin(poses[:, 2])
    change = (c * step.x - s * step.y, s * step.x + c * step.y, np.full(len(poses), step.yaw))
    moved: Floats = poses + np.column_stack(change)
    return moved
