"""Turns a lidar's sweeps into scans that are level, simultaneous and clear of the robot itself."""

import math
from collections.abc import Sequence

import numpy as np

from ..._common.errors import WaypostError
from ..._common.footprint import Footprint
from ..._common.geometry import Mount, Pose
from ...drivers._readings import Scan
from ...drivers._samples import Sweep
from ...ext._deskew import deskew
from .._core.track import OdometryTrack

_MAX_TILT = math.radians(10)
"""Radians from level. The scan is treated as flat, and at this tilt ranges are 1.5 % out."""


class ScanDeskewer:
    """Corrects one lidar's sweeps for the robot's motion, and masks its body and ``hidden``
    sectors."""

    def __init__(
        self, name: str, mount: Mount, hidden: Sequence[tuple[float, float]], footprint: Footprint
    ) -> None:
        rotation = mount.matrix()
        if abs(rotation[2, 2]) < math.cos(_MAX_TILT):
            raise WaypostError(
                f"[devices.{name}]: a lidar must be level, or upside down with `roll = 3.1416`. "
                "The angles of `mount` are in radians."
            )
        self._name = name
        self._handedness = math.copysign(1, rotation[2, 2])
        self._mount = Pose(mount.x, mount.y, math.atan2(rotation[1, 0], rotation[0, 0]))
        centre = self._mount.inverse()
        self._body = (centre.x, centre.y, footprint.interior)
        sectors = [(start - self._mount.yaw, (end - start) % math.tau) for start, end in hidden]
        self._hidden = np.array(sectors, np.float32).reshape(-1, 2)

    def scan(self, sweep: Sweep, track: OdometryTrack) -> Scan:
        """The sweep as if taken all at once, at its end. The angles rise from -pi to pi,
        unevenly."""
        angles = np.ascontiguousarray(sweep.angles, np.float32)
        ranges = np.ascontiguousarray(sweep.ranges, np.float32)
        duration = float(angles[-1] - angles[0]) / sweep.spin
        first, last = track.at(sweep.stamp - duration), track.at(sweep.stamp)
        earlier = Pose()
        if first and last and first != last:
            earlier = last.compose(self._mount).to(first.compose(self._mount))
        rays = np.empty((2, len(angles)), np.float32)
        deskew(angles, ranges, self._handedness, earlier, self._body, self._hidden, rays)
        rays = rays.take(rays[0].argsort(kind="stable"), axis=1)
        if not np.isfinite(rays[1]).any():
            # No returns at all may mean a covered sensor, so report no reading, not free space.
            rays[1] = np.nan
        return Scan(sweep.stamp, rays[0], rays[1], sweep.max_range, self._mount, self._name)
