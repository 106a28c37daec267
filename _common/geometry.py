"""Poses and velocities: metres, radians and seconds; x forward, y left, yaw anticlockwise."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, TypeAlias

import msgspec
import numpy as np

Floats: TypeAlias = np.ndarray[Any, np.dtype[np.floating[Any]]]
Bytes: TypeAlias = np.ndarray[Any, np.dtype[np.uint8]]


def wrap(angle: float) -> float:
    """The same direction, between -pi and pi."""
    return math.remainder(angle, math.tau)


class Twist(NamedTuple):
    """Forward speed (m/s) and turn rate (rad/s)."""

    v: float = 0.0
    w: float = 0.0


STILL = Twist()


class Pose(NamedTuple):
    """A position and heading in the plane; equally, the frame that has its origin there."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0

    def compose(self, local: Pose) -> Pose:
        """Where ``local``, given in this frame, lies in the parent frame."""
        c, s = math.cos(self.yaw), math.sin(self.yaw)
        return Pose(
            self.x + c * local.x - s * local.y,
            self.y + s * local.x + c * local.y,
            wrap(self.yaw + local.yaw),
        )

    def to(self, other: Pose) -> Pose:
        """``other`` as seen from this frame, so that ``a.compose(a.to(b)) == b``."""
        c, s = math.cos(self.yaw), math.sin(self.yaw)
        dx, dy = other.x - self.x, other.y - self.y
        return Pose(c * dx + s * dy, c * dy - s * dx, wrap(other.yaw - self.yaw))

    def inverse(self) -> Pose:
        return self.to(Pose())

    def distance(self, other: Pose) -> float:
        return math.hypot(other.x - self.x, other.y - self.y)

    def advance(self, distance: float, turn: float) -> Pose:
        """The pose after an arc of this length and change of heading."""
        half = turn / 2
        chord = distance * math.sin(half) / half if half else distance
        return Pose(
            self.x + chord * math.cos(self.yaw + half),
            self.y + chord * math.sin(self.yaw + half),
            wrap(self.yaw + turn),
        )

    def toward(self, other: Pose, share: float) -> Pose:
        """The pose ``share`` of the way to ``other``, turning the short way round."""
        return Pose(
            self.x + share * (other.x - self.x),
            self.y + share * (other.y - self.y),
            wrap(self.yaw + share * wrap(other.yaw - self.yaw)),
        )

    def transform(self, points: Floats) -> Floats:
        """N x 2 points given in this frame, in the parent frame."""
        c, s = math.cos(self.yaw), math.sin(self.yaw)
        moved: Floats = points @ np.array(((c, s), (-s, c))) + (self.x, self.y)
        return moved


class Mount(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A pose in space, such as a device's on the robot (whose origin is on the floor).

    The angles are those of REP 103: about the fixed x, y and z axes in turn, so a positive pitch
    points the device's x axis down. A camera looks along its x axis.
    """

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    roll: float = 0.0
    pitch: float = 0.0
    yaw: float = 0.0

    @property
    def planar(self) -> Pose:
        return Pose(self.x, self.y, self.yaw)

    def matrix(self) -> Floats:
        """The 4 x 4 transform from this frame to its parent."""
        cr, sr = math.cos(self.roll), math.sin(self.roll)
        cp, sp = math.cos(self.pitch), math.sin(self.pitch)
        cy, sy = math.cos(self.yaw), math.sin(self.yaw)
        return np.array(
            (
                (cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr, self.x),
                (sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr, self.y),
                (-sp, cp * sr, cp * cr, self.z),
                (0.0, 0.0, 0.0, 1.0),
            )
        )
