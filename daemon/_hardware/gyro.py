"""Heading and tilt from an IMU, with the gyro's bias learnt whenever the robot stands."""

from __future__ import annotations

import math

import numpy as np

from ..._common.geometry import Mount, wrap
from ..._common.health import Health
from ...drivers._readings import Attitude
from ...drivers._samples import Inertial, Vector

_WINDOW = 0.5
_CALM = 0.02
"""The gyro's standard deviation (rad/s) in a window above which the robot is being handled."""
_DRIFT = 0.03
"""A mean further than this from the bias (rad/s) is a slow turn, unless it lasts."""
_LASTS = 20
_MEMORY = 20
_LEVELLING = 2.0
"""The time constant (s) with which gravity corrects the tilt."""
_GAP = 0.25
_GRAVITY = 9.81
_ASKEW = Health(
    False,
    "By its `mount`, the robot stands on its side or its back, so it is not used.",
    "Set the mount's `roll` and `pitch` to the way the board lies.",
)


class Gyro:
    def __init__(self, mount: Mount) -> None:
        self._rows: list[list[float]] = mount.matrix()[:3, :3].tolist()
        self.bias: Vector | None = None
        """In the robot's axes."""
        self.warning: Health | None = None
        self._latest: Inertial | None = None
        self._heading = self._turn_rate = 0.0
        self._up: Vector | None = None
        self._unbroken_since = math.inf
        self._window: list[Vector] = []
        self._window_start = 0.0
        self._learnt = self._doubts = 0

    def add(self, sample: Inertial, still: bool) -> None:
        elapsed = sample.stamp - self._latest.stamp if self._latest else math.inf
        if elapsed <= 0 or not math.isfinite(sum(sample.rate) + sum(sample.acceleration or ())):
            return
        self._latest = sample
        if elapsed > _GAP:
            self._unbroken_since, elapsed = math.inf, 0.0
        raw = self._to_robot(sample.rate)
        self._learn(raw, sample.stamp, still)
        bx, by, bz = self.bias or raw
        rate = (raw[0] - bx, raw[1] - by, raw[2] - bz)
        self._level(sample, rate, elapsed)
        x, y, z = self._up or (0.0, 0.0, 1.0)
        if still:
            self.warning = _ASKEW if z < 0.5 else None
        turn_rate = x * rate[0] + y * rate[1] + z * rate[2]
        if self.bias is None or self.warning:
            self._unbroken_since = math.inf
        else:
            self._unbroken_since = min(self._unbroken_since, sample.stamp)
            self._heading += (self._turn_rate + turn_rate) / 2 * elapsed
        self._turn_rate = turn_rate

    def heading(self, stamp: float) -> float | None:
        """Radians turned since some start. None unless it has been working for a while."""
        if not self._latest or stamp < self._unbroken_since + _GAP:
            return None
        ahead = stamp - self._latest.stamp
        return self._heading + self._turn_rate * ahead if abs(ahead) < _GAP else None

    def attitude(self, yaw: float | None) -> Attitude | None:
        """``yaw`` is odometry's, which unlike the gyro's own stays put while the robot does."""
        if not (self._latest and self._up) or self.warning:
            return None
        sample, (x, y, z) = self._latest, self._up
        absolute = sample.absolute and sample.orientation is not None
        if absolute and sample.orientation:
            east, north, _ = (self._to_robot(row) for row in _rotation(*sample.orientation))
            yaw = math.atan2(north[0], east[0])
        roll, pitch = math.atan2(y, z), math.atan2(-x, math.hypot(y, z))
        return Attitude(
            sample.stamp, roll, pitch, wrap(self._heading if yaw is None else yaw), absolute
        )

    def _learn(self, rate: Vector, stamp: float, still: bool) -> None:
        if not still or not self._window:
            self._window, self._window_start = [], stamp
        if still:
            self._window.append(rate)
        if stamp < self._window_start + _WINDOW or len(self._window) < 5:
            return
        rates, self._window = np.array(self._window), []
        if rates.std(axis=0).max() > _CALM:
            return
        mean = rates.mean(axis=0)
        bias = mean if self.bias is None else np.array(self.bias)
        if abs(mean - bias).max() > _DRIFT:
            self._doubts += 1
            if self._doubts < _LASTS:
                return
            self._learnt = 0
        self._doubts, self._learnt = 0, min(self._learnt + 1, _MEMORY)
        x, y, z = (bias + (mean - bias) / self._learnt).tolist()
        self.bias = (x, y, z)

    def _level(self, sample: Inertial, rate: Vector, elapsed: float) -> None:
        """Follow which way is up: a complementary filter, unless the chip has done the work."""
        if sample.orientation:
            self._up = self._to_robot(_rotation(*sample.orientation)[2])
            return
        if not sample.acceleration or not (size := math.hypot(*sample.acceleration)):
            return
        ax, ay, az = (part / size for part in self._to_robot(sample.acceleration))
        if not self._up or not elapsed:
            self._up = (ax, ay, az)
            return
        (x, y, z), (p, q, r) = self._up, rate
        pull = elapsed / _LEVELLING if abs(size - _GRAVITY) < 0.2 * _GRAVITY else 0.0
        x, y, z = (
            x + (y * r - z * q) * elapsed + pull * (ax - x),
            y + (z * p - x * r) * elapsed + pull * (ay - y),
            z + (x * q - y * p) * elapsed + pull * (az - z),
        )
        size = math.hypot(x, y, z)
        self._up = (x / size, y / size, z / size)

    def _to_robot(self, vector: Vector) -> Vector:
        (x, y, z), (a, b, c) = vector, self._rows
        return (
            a[0] * x + a[1] * y + a[2] * z,
            b[0] * x + b[1] * y + b[2] * z,
            c[0] * x + c[1] * y + c[2] * z,
        )


def _rotation(w: float, x: float, y: float, z: float) -> tuple[Vector, Vector, Vector]:
    """The rows of a unit quaternion's matrix: the level axes, in those of the chip."""
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)),
        (2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)),
        (2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
    )
