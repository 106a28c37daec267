"""Heading and tilt from an IMU, with the gyro's bias learnt whenever the robot stands."""

import math
from typing import NamedTuple

import numpy as np

from ..._common.geometry import Mount, wrap
from ..._common.health import Health
from ...drivers._readings import Attitude
from ...drivers._samples import Inertial, Vector


class GyroParams(NamedTuple):
    """Tuning of the bias estimate and the tilt filter.

    The values were chosen by judgement, and are checked by tests on emulated sensors.
    """

    window: float = 0.5
    """Seconds of standing that give one measurement of the bias."""
    min_samples: int = 5
    """The fewest samples in a window."""
    max_noise: float = 0.02
    """The standard deviation (rad/s) in a window above which the robot is being handled."""
    max_bias_step: float = 0.03
    """A window's mean that is further from the bias (rad/s) is taken for a slow turn."""
    relearn_after: int = 20
    """After so many such windows in a row, it is taken for a new bias."""
    averaged_windows: int = 20
    """The length of the bias's moving average, in windows."""
    tilt_time: float = 2.0
    """The time constant (s) with which gravity corrects the tilt."""
    gravity_tolerance: float = 0.2
    """An acceleration that differs from gravity by more than this share does not correct it."""


_P = GyroParams()


_MAX_GAP = 0.25
"""Seconds between samples beyond which the heading is not integrated: the turn is unknown."""
_GRAVITY = 9.81
"""Standard gravity (m/s²)."""
_MIN_UPRIGHT = 0.5
"""The cosine of 60°. A standing robot that seems to lean further has a wrong ``mount``."""
_BAD_MOUNT = Health(
    False,
    "By its `mount`, the robot stands on its side or its back, so it is not used.",
    "Set the mount's `roll` and `pitch` to the way the board lies.",
)


class Gyro:
    """Integrates an IMU's rate about the vertical into a heading, and tracks which way is up."""

    def __init__(self, mount: Mount) -> None:
        self._rows: list[list[float]] = mount.matrix()[:3, :3].tolist()
        self.bias: Vector | None = None
        """In the robot's axes."""
        self.warning: Health | None = None
        self._latest: Inertial | None = None
        self._heading = self._turn_rate = 0.0
        self._up: Vector | None = None
        self._valid_since = math.inf
        self._window: list[Vector] = []
        self._window_start = 0.0
        self._windows = self._outliers = 0

    def add(self, sample: Inertial, still: bool) -> None:
        """``still`` says that the robot is standing, so that the rate is all bias."""
        elapsed = sample.stamp - self._latest.stamp if self._latest else math.inf
        if elapsed <= 0 or not math.isfinite(sum(sample.rate) + sum(sample.acceleration or ())):
            return
        self._latest = sample
        if elapsed > _MAX_GAP:
            self._valid_since, elapsed = math.inf, 0.0
        raw = self._to_robot(sample.rate)
        self._learn_bias(raw, sample.stamp, still)
        bx, by, bz = self.bias or raw
        rate = (raw[0] - bx, raw[1] - by, raw[2] - bz)
        self._update_tilt(sample, rate, elapsed)
        x, y, z = self._up or (0.0, 0.0, 1.0)
        if still:
            self.warning = _BAD_MOUNT if z < _MIN_UPRIGHT else None
        turn_rate = x * rate[0] + y * rate[1] + z * rate[2]
        if self.bias is None or self.warning:
            self._valid_since = math.inf
        else:
            self._valid_since = min(self._valid_since, sample.stamp)
            self._heading += (self._turn_rate + turn_rate) / 2 * elapsed
        self._turn_rate = turn_rate

    def heading(self, stamp: float) -> float | None:
        """Radians turned since an arbitrary start. None unless samples have been arriving
        steadily."""
        if not self._latest or stamp < self._valid_since + _MAX_GAP:
            return None
        ahead = stamp - self._latest.stamp
        return self._heading + self._turn_rate * ahead if abs(ahead) < _MAX_GAP else None

    def attitude(self, yaw: float | None) -> Attitude | None:
        """``yaw`` is odometry's, which does not drift at rest. A compass heading replaces it."""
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

    def _learn_bias(self, rate: Vector, stamp: float, still: bool) -> None:
        if not still or not self._window:
            self._window, self._window_start = [], stamp
        if still:
            self._window.append(rate)
        if stamp < self._window_start + _P.window or len(self._window) < _P.min_samples:
            return
        rates, self._window = np.array(self._window), []
        if rates.std(axis=0).max() > _P.max_noise:
            return
        mean = rates.mean(axis=0)
        bias = mean if self.bias is None else np.array(self.bias)
        if abs(mean - bias).max() > _P.max_bias_step:
            self._outliers += 1
            if self._outliers < _P.relearn_after:
                return
            self._windows = 0
        self._outliers, self._windows = 0, min(self._windows + 1, _P.averaged_windows)
        x, y, z = (bias + (mean - bias) / self._windows).tolist()
        self.bias = (x, y, z)

    def _update_tilt(self, sample: Inertial, rate: Vector, elapsed: float) -> None:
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
        steady = abs(size - _GRAVITY) < _P.gravity_tolerance * _GRAVITY
        gain = elapsed / _P.tilt_time if steady else 0.0
        x, y, z = (
            x + (y * r - z * q) * elapsed + gain * (ax - x),
            y + (z * p - x * r) * elapsed + gain * (ay - y),
            z + (x * q - y * p) * elapsed + gain * (az - z),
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
