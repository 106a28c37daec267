"""A differential-drive robot's body, with imperfect wheels and a noisy lidar."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._common.geometry import STILL, Floats, Pose, Twist
from ..drivers._readings import Odometry, Scan

if TYPE_CHECKING:
    from ._world import World

_CONTACT = 0.01
"""A bumper stays pressed, and a collision counts as the same one, within this gap (m)."""


@dataclass(frozen=True)
class LidarSpec:
    """A simulated lidar, in metres, radians and Hz. ``dropouts`` is the share of beams lost."""

    beams: int = 360
    field_of_view: float = math.tau
    min_range: float = 0.08
    max_range: float = 12.0
    rate: float = 10.0
    noise: float = 0.008
    """Standard deviation (m), to which 0.3 % of the range is added."""
    dropouts: float = 0.01
    mount: Pose = field(default_factory=Pose)

    @cached_property
    def angles(self) -> Floats:
        steps = np.arange(self.beams) - (self.beams - 1) / 2
        return (steps * self.field_of_view / self.beams).astype(np.float32)


@dataclass(frozen=True)
class BodySpec:
    """A simulated robot's size (m), and the errors of its wheels."""

    radius: float = 0.18
    track: float = 0.23
    acceleration: float = 2.0
    """The most that a wheel can manage (m/s²)."""
    scale_error: float = 0.01
    """Standard deviation of the lasting error in wheel size and track; the two wheels differ
    by a fifth of it."""
    slip: float = 0.003
    """Standard deviation of each wheel's random slip, in metres per root metre rolled."""
    lidar: LidarSpec | None = field(default_factory=LidarSpec)


class Body:
    """One robot's true motion and collisions, and what its encoders and lidar measure."""

    def __init__(
        self, world: World, pose: Pose, spec: BodySpec, random: np.random.Generator
    ) -> None:
        self.world, self.spec = world, spec
        self.pose = pose
        """The truth. Set it to kidnap the robot."""
        self.twist = STILL
        """The true velocity."""
        self.wheels = (0.0, 0.0)
        """How far the left and right encoders say their wheels have rolled."""
        self.wheel_speeds = (0.0, 0.0)
        self.travelled = 0.0
        self.collisions = 0
        self.bumped = False
        """Whether the front bumper is pressed."""
        self._touching = False
        self._wanted = (0.0, 0.0)
        self._odometry_pose = Pose()
        self._random = random
        size, mismatch, track = random.normal(0, spec.scale_error, 3).tolist()
        self._grip = (1 + size + mismatch / 10, 1 + size - mismatch / 10)
        """The true travel of the left and right wheel for each metre that its encoder counts."""
        self._true_track = spec.track * (1 + track)

    def command(self, twist: Twist) -> None:
        """Holds until the next command, as on a base without a timeout."""
        turn = twist.w * self.spec.track / 2
        self._wanted = (twist.v - turn, twist.v + turn)

    def move(self, seconds: float) -> None:
        self._accelerate(seconds)
        if self.wheel_speeds == (0.0, 0.0):
            self.twist = STILL
            return
        left, right = self.wheel_speeds[0] * seconds, self.wheel_speeds[1] * seconds
        slips = self._random.normal(0, self.spec.slip, 2).tolist()
        true_left = left * self._grip[0] + slips[0] * math.sqrt(abs(left))
        true_right = right * self._grip[1] + slips[1] * math.sqrt(abs(right))
        forward, turn = (true_left + true_right) / 2, (true_right - true_left) / self._true_track
        if self._blocked(self.pose.advance(forward, turn), forward):
            left, right, forward = (left - right) / 2, (right - left) / 2, 0.0
            self.wheel_speeds = (left / seconds, right / seconds)
        self.pose = self.pose.advance(forward, turn)
        self.twist = Twist(forward / seconds, turn / seconds)
        self.travelled += abs(forward)
        self.wheels = (self.wheels[0] + left, self.wheels[1] + right)
        self._odometry_pose = self._odometry_pose.advance(
            (left + right) / 2, (right - left) / self.spec.track
        )

    def odometry(self, stamp: float | None = None) -> Odometry:
        left, right = self.wheel_speeds
        twist = Twist((left + right) / 2, (right - left) / self.spec.track)
        return Odometry(self.world.time if stamp is None else stamp, self._odometry_pose, twist)

    def scan(self, stamp: float | None = None, lidar: LidarSpec | None = None) -> Scan:
        lidar = lidar or self.spec.lidar
        if lidar is None:
            raise ValueError("this body has no lidar")
        ranges = self.world.cast(
            self.pose.compose(lidar.mount), lidar.angles, lidar.max_range, self
        )
        spread = lidar.noise + 0.003 * np.minimum(ranges, lidar.max_range)
        ranges += spread * self._random.standard_normal(lidar.beams)
        lost = self._random.random(lidar.beams) < lidar.dropouts
        ranges[lost | (ranges < lidar.min_range)] = np.nan
        stamp = self.world.time if stamp is None else stamp
        return Scan(stamp, lidar.angles, ranges.astype(np.float32), lidar.max_range, lidar.mount)

    def _accelerate(self, seconds: float) -> None:
        (left, right), (to_left, to_right) = self.wheel_speeds, self._wanted
        change, most = max(abs(to_left - left), abs(to_right - right)), self.spec.acceleration
        if change <= most * seconds:
            self.wheel_speeds = self._wanted
        else:
            share = most * seconds / change
            self.wheel_speeds = (
                left + share * (to_left - left),
                right + share * (to_right - right),
            )

    def _blocked(self, ahead: Pose, forward: float) -> bool:
        radius = self.spec.radius
        gap = self.world.clearance(ahead, radius + 2 * _CONTACT, self)
        if gap > radius + _CONTACT:
            self._touching = self.bumped = False
        if gap >= radius or gap >= self.world.clearance(self.pose, radius, self):
            return False
        self.collisions += not self._touching
        self._touching, self.bumped = True, forward > 0
        return True
