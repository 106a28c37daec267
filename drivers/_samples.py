"""Raw measurements, which the daemon turns into odometry, attitude and scans."""

from dataclasses import dataclass
from typing import TypeAlias

from .._common.geometry import Floats
from ._readings import Reading

Vector: TypeAlias = tuple[float, float, float]


@dataclass(frozen=True, slots=True)
class WheelTravel:
    """Metres that each wheel has rolled forward, counted from anywhere but without jumps.

    Travel across an ``open`` counts only if both wheels show that the robot kept its motion.
    A device on one wheel leaves the other None. ``heading`` is for a base with a gyro of its own,
    in radians anticlockwise.
    """

    stamp: float
    left: float | None = None
    right: float | None = None
    heading: float | None = None


@dataclass(frozen=True, slots=True)
class Inertial:
    """An IMU's sample in the chip's own axes, with its bias still in.

    ``rate`` is in rad/s. ``acceleration`` is in m/s², and +9.81 upwards at rest. A chip that fuses
    for itself gives ``orientation``, the quaternion (w, x, y, z) from its axes to level ones with
    z up; ``absolute`` says that their x is east.
    """

    stamp: float
    rate: Vector
    acceleration: Vector | None = None
    orientation: tuple[float, float, float, float] | None = None
    absolute: bool = False


@dataclass(frozen=True, slots=True, eq=False)
class Sweep:
    """One turn of a lidar, whose last ray was measured at ``stamp``.

    ``angles`` are anticlockwise seen from the sensor's top, in the order of measurement and not
    wrapped: they rise or fall at ``spin`` rad/s, which tells when each was measured. A range is
    infinite where nothing was hit, and NaN where the sensor cannot tell. Both are float32.
    """

    stamp: float
    spin: float
    angles: Floats
    ranges: Floats
    max_range: float

    def __post_init__(self) -> None:
        if not (self.spin and 0 < len(self.angles) == len(self.ranges)):
            raise ValueError("a sweep needs a spin, and a range for each of its angles")


Sample: TypeAlias = Reading | WheelTravel | Inertial | Sweep
