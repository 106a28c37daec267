"""Open country: roads over hills and plains, and a vehicle that somebody drives along them."""

import math
import random
from collections.abc import Callable

import numpy as np

from .._common.geometry import Floats, Pose, Twist, wrap
from .._common.health import Health
from .._maps.geodesy import Enu
from ..drivers._readings import Attitude, GpsFix, Odometry, Reading
from ..hub._roads.road import Line

_STRAIGHTS = (
    (70, 0), (110, 80), (260, 10), (300, 65), (420, -20), (1900, 25), (240, 100), (380, 30),
    (200, -40), (2400, 40), (310, -35), (260, 50), (180, 120), (1700, 15), (450, 75), (330, 0),
    (2100, 45), (280, -30), (360, 55), (900, 5),
)  # fmt: skip
"""Metres of each straight, and its heading in degrees. The long ones lie on the plains."""
_HILLS = ((0, 1150), (3100, 3850), (6330, 7000), (8780, 9500), (11_700, 13_100))
"""Metres along the road at which each hill starts and ends."""
_CORNER, _SPACING = 12.0, 0.25
"""Metres over which a corner is rounded, and between the samples of the road."""


class Country:
    """A main road of about 13 km, with its heights and side streets."""

    def __init__(self) -> None:
        self.frame = Enu(46.5, 6.5)
        headings = np.concatenate(
            [np.full(int(n / _SPACING), math.radians(h)) for n, h in _STRAIGHTS]
        )
        window = int(_CORNER / _SPACING)
        padded = np.pad(headings, (window // 2, window // 2 - 1), "edge")
        self._heading = np.convolve(padded, np.full(window, 1 / window), "valid")
        along = np.arange(len(headings)) * _SPACING
        self._z = np.full(len(along), 400.0)
        for start, end in _HILLS:
            share = np.clip((along - start) / (end - start), 0, 1)
            self._z += 7 * np.sin(math.pi * share) ** 2 * (1 + 0.4 * np.sin(along / 45))
        self._slope = np.arctan(np.gradient(self._z, _SPACING))
        self._x, self._y = (_SPACING * np.cumsum(f(self._heading)) for f in (np.cos, np.sin))

    def at(self, along: float) -> tuple[Pose, float, float]:
        """The main road's pose, height and slope, so many metres from its start."""
        index, share = divmod(along / _SPACING, 1)
        x, y, heading, z, slope = (
            float(column[int(index)] * (1 - share) + column[int(index) + 1] * share)
            for column in (self._x, self._y, self._heading, self._z, self._slope)
        )
        return Pose(x, y, heading), z, slope

    def roads(self, length: float) -> list[Line]:
        """The main road, with streets that cross it and lanes that run beside it."""
        main = np.column_stack((self._x, self._y, self._z))[: int((length + 40) / _SPACING) : 8]
        lines = [main]
        for number, along in enumerate(range(150, int(length), 330)):
            pose, z, _ = self.at(along)
            side = 28 * (-1) ** number
            for points in (((0, -90), (0, 90)), ((0, side), (160, side))):
                lines.append(np.column_stack((pose.transform(np.array(points)), (z, z))))
        return [Line(f"Road {n}", self._degrees(line)) for n, line in enumerate(lines)]

    def _degrees(self, points: Floats) -> Floats:
        return np.column_stack((*self.frame.lift(points[:, 0], points[:, 1]), points[:, 2]))


class Vehicle:
    """Stands in for a robot's devices: cheap wheel encoders, a compass, and one bad GPS fix."""

    has_ranges = False

    def __init__(self, country: Country, seed: int, gps_error: float = 12.0) -> None:
        self.country, self.along, self.speed = country, 0.0, 0.0
        self.spin = 0.0
        """Metres a second by which the wheels outrun the ground."""
        self.camera: Callable[[float], Reading | None] = lambda _: None
        self.clock: Callable[[], float] = lambda: 0.0
        self._random = random.Random(seed)
        sign = self._random.choice
        self._scale, self._bias = 1 + sign((-0.02, 0.02)), math.radians(sign((-1.5, 1.5)))
        self._gps_error: float | None = gps_error
        self._deliver: Callable[[Reading], None] = lambda _: None
        self._odometry, self._polled = Pose(), math.nan
        self.pose, self.height, self._slope = self._placed()

    @property
    def degrees(self) -> tuple[float, float]:
        return self.country.frame.lift(self.pose.x, self.pose.y)

    def start(self, deliver: Callable[[Reading], None]) -> None:
        self._deliver = deliver

    def poll(self) -> None:
        now, noise, before = self.clock(), self._random.gauss, self.pose
        seconds, self._polled = (0.0 if math.isnan(self._polled) else now - self._polled), now
        self.along += self.speed * seconds * math.cos(self._slope)
        self.pose, self.height, self._slope = self._placed()
        rolled = before.distance(self.pose) / math.cos(self._slope) + self.spin * seconds
        rolled *= self._scale * (1 + 0.003 * math.sin(self.along / 500) + noise(0, 0.02))
        self._odometry = self._odometry.advance(rolled, 1.01 * wrap(self.pose.yaw - before.yaw))
        self._deliver(Odometry(now, self._odometry, Twist(self.speed)))

        yaw = self.pose.yaw - float(self.country.frame.convergence(self.degrees[1]))
        yaw += self._bias + math.radians(math.sin(self.along / 700) + noise(0, 1))
        self._deliver(Attitude(now, 0.0, -self._slope + noise(0, 0.009), wrap(yaw), True))
        if self._gps_error is not None:
            off = Pose(0, 0, self._random.uniform(0, math.tau)).advance(self._gps_error, 0)
            latitude, longitude = self.country.frame.lift(self.pose.x + off.x, self.pose.y + off.y)
            self._deliver(GpsFix(now, float(latitude), float(longitude), self.height + 9, 3.0))
            self._gps_error = None
        if picture := self.camera(now):
            self._deliver(picture)

    def drive(self, twist: Twist) -> None:
        """The daemon does not steer outdoors."""

    def health(self) -> dict[str, Health]:
        return {}

    def close(self) -> None: ...

    def _placed(self) -> tuple[Pose, float, float]:
        pose, height, slope = self.country.at(self.along)
        weave = Pose(0, 0.2 * math.sin(self.along / 8), 0.025 * math.cos(self.along / 8))
        return pose.compose(weave), height, slope
