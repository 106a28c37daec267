"""What devices report. A ``stamp`` is the time of measurement on the monotonic clock."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._common.geometry import STILL, Bytes, Floats, Mount, Pose, Twist


@dataclass(frozen=True, slots=True)
class Odometry:
    """The robot's pose in a frame that drifts but never jumps, and its measured velocity."""

    stamp: float
    pose: Pose
    twist: Twist = STILL


@dataclass(frozen=True, eq=False)
class Scan:
    """Ranges in a level plane, as if all were measured at ``stamp``.

    ``angles`` and ``ranges`` are float32 and in the sensor's frame. A range is infinite where
    nothing was hit, and NaN where the sensor could not tell.
    """

    stamp: float
    angles: Floats
    ranges: Floats
    max_range: float
    mount: Pose = field(default_factory=Pose)
    source: str = "lidar"

    @cached_property
    def points(self) -> Floats:
        """The hits in the robot's frame, N x 2 float32."""
        hit = (self.ranges > 0) & (self.ranges < self.max_range)
        ranges, angles = self.ranges[hit], self.angles[hit] + np.float32(self.mount.yaw)
        points = np.empty((len(ranges), 2), np.float32)
        points[:, 0] = ranges * np.cos(angles) + self.mount.x
        points[:, 1] = ranges * np.sin(angles) + self.mount.y
        return points


@dataclass(frozen=True, slots=True)
class BaseStatus:
    """A motor base's contacts, cliff sensors and battery. ``charge`` runs from 0 to 1."""

    stamp: float
    bumper: bool = False
    cliff: bool = False
    wheel_drop: bool = False
    volts: float | None = None
    charge: float | None = None


@dataclass(frozen=True, slots=True)
class Attitude:
    """The robot's orientation as in REP 103: a positive pitch is nose down.

    ``yaw`` is anticlockwise from east if ``absolute``, and otherwise from wherever it started.
    """

    stamp: float
    roll: float
    pitch: float
    yaw: float
    absolute: bool = False


@dataclass(frozen=True, slots=True)
class GpsFix:
    """A satellite position in degrees, with its horizontal standard deviation in metres."""

    stamp: float
    latitude: float
    longitude: float
    altitude: float | None
    accuracy: float


@dataclass(frozen=True, slots=True)
class Lens:
    """A pinhole camera in pixels, with OpenCV's distortion coefficients."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = (0.0,) * 5

    def matrix(self) -> Floats:
        return np.array(((self.fx, 0.0, self.cx), (0.0, self.fy, self.cy), (0.0, 0.0, 1.0)))


def ideal_lens(width: int, height: int, focal: float) -> Lens:
    """A lens without distortion whose axis passes through the middle of the picture."""
    return Lens(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2)


def distortion_terms(lens: Lens) -> tuple[float, ...]:
    """k1, k2, p1, p2, k3, k4, k5 and k6, with zero for those that the lens does not give."""
    return (*lens.distortion, *[0.0] * 8)[:8]


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """A picture: H x W grey or H x W x 3 BGR.

    ``depth`` is float32 metres along the optical axis, registered to the picture, 0 in holes.
    """

    stamp: float
    image: Bytes
    lens: Lens
    mount: Mount = field(default_factory=Mount)
    depth: Floats | None = None
    source: str = "camera"


Reading: TypeAlias = Odometry | Scan | BaseStatus | Attitude | GpsFix | Frame
