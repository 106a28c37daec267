"""A depth picture as a range scan: in each direction, the nearest thing the robot could hit."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from .._common.geometry import Floats, Mount
from .._common.schema import NonNegative, Positive, Section
from ._driver import DeviceError
from ._readings import Lens, Scan, distortion_terms


class DepthScanParams(NamedTuple):
    """How pixels become beams. The values were chosen by judgement."""

    beam_width: float = math.radians(0.5)
    """Radians of bearing in each beam."""
    stride: int = 2
    """Pixels each way between those that are used."""
    min_pixels: int = 4
    """Pixels that a beam must have at a height where they could see an obstacle."""
    speckle: float = 0.05
    """A pixel is dropped unless its depth is within this share of a neighbour's."""
    clear_range: float = 0.7
    """The share of its range to which a beam without a hit must have seen, to count as clear."""


_SCAN = DepthScanParams()


class FloorPlaneParams(NamedTuple):
    """The RANSAC search for the floor. The values were chosen by judgement."""

    stride: int = 8
    """Pixels each way between those that are used."""
    max_depth: float = 3.5
    """Metres. Depth beyond this is too coarse."""
    min_points: int = 200
    """Points within that depth that the search needs."""
    trials: int = 200
    """Planes that are tried."""
    tolerance: float = 0.015
    """Metres from a plane within which a point is an inlier."""
    min_upright: float = 0.4
    """The least part of a plane's normal along the camera's up axis, which rules out walls."""
    min_inliers: int = 100
    """Points that the floor must have. They must also be a fifth of all."""


_FLOOR = FloorPlaneParams()


class ScanSettings(Section, frozen=True):
    """Which heights and ranges count as obstacles in a depth picture. All are in metres."""

    min_height: NonNegative = 0.04
    """Anything lower is floor."""
    floor_slope: Annotated[float, Meta(ge=0, le=0.5)] = 0.025
    """Added to ``min_height`` for each metre away, since the robot rocks and far depth is rough."""
    max_height: Positive = 0.6
    """The robot passes under anything higher."""
    max_range: Annotated[float, Meta(ge=0.5, le=20)] = 5.0

    def __post_init__(self) -> None:
        if self.min_height >= self.max_height:
            raise ValueError("`max_height` must be above `min_height`")


def rays(lens: Lens, stride: int) -> Floats:
    """For every ``stride``-th pixel, its point at unit depth: x forward, y left, z up. N x 3."""
    rows, columns = np.mgrid[: lens.height - 1 : stride, : lens.width - 1 : stride]
    x = seen_x = ((columns.ravel() - lens.cx) / lens.fx).astype(np.float32)
    y = seen_y = ((rows.ravel() - lens.cy) / lens.fy).astype(np.float32)
    k1, k2, p1, p2, k3, k4, k5, k6 = distortion_terms(lens)
    for _ in range(8 if any(lens.distortion) else 0):
        r2 = x * x + y * y
        gain = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
        x, y = (
            (seen_x - 2 * p1 * x * y - p2 * (r2 + 2 * x * x)) / gain,
            (seen_y - 2 * p2 * x * y - p1 * (r2 + 2 * y * y)) / gain,
        )
    return np.column_stack((np.ones_like(x), -x, -y))


class DepthScanner:
    """Turns depth pictures from one camera into scans.

    A pixel's bearing from the camera does not depend on its depth. So the pixels are sorted into
    beams once, each with the span of ranges at which it would be an obstacle.
    """

    def __init__(self, lens: Lens, mount: Mount, settings: ScanSettings, source: str) -> None:
        self._mount, self._source = mount.planar, source
        tilt = Mount(roll=mount.roll, pitch=mount.pitch).matrix()[:3, :3].astype(np.float32)
        x, y, z = tilt @ rays(lens, _SCAN.stride).T
        level = np.maximum(np.hypot(x, y), 1e-6)
        climb = z / level
        low, high = _span(climb, mount.z, settings)
        beams = np.round(np.arctan2(y, x) / _SCAN.beam_width).astype(np.int32)
        beams -= (first := int(beams.min()))
        useful = low < high
        useful &= np.bincount(beams, useful)[beams] >= _SCAN.min_pixels
        if not useful.any():
            raise DeviceError(
                "As mounted, it sees nothing at a height that the robot could hit.",
                "Check `mount` (metres and radians; a positive pitch looks down) and `scan`.",
            )
        self._pixels = order = np.flatnonzero(useful)[np.argsort(beams[useful], kind="stable")]
        self._level, self._low, self._high = level[order], low[order], high[order]
        numbers, self._starts, self._sizes = np.unique(
            beams[order], return_index=True, return_counts=True
        )
        self._angles = ((numbers + first) * _SCAN.beam_width).astype(np.float32)
        self._reach = np.maximum.reduceat(self._high, self._starts)

    def scan(self, stamp: float, depth: Floats) -> Scan:
        """``depth`` is as in a ``Frame``. A hole is unknown, never free: it may be too near."""
        step, starts = _SCAN.stride, self._starts
        here = depth[:-1:step, :-1:step].copy()
        right, below = depth[:-1:step, 1::step], depth[1::step, :-1:step]
        here *= np.minimum(np.abs(right - here), np.abs(below - here)) < _SCAN.speckle * here
        distances = here.ravel()[self._pixels] * self._level
        hit = (distances > self._low) & (distances < self._high)
        ranges = np.minimum.reduceat(np.where(hit, distances, np.float32(np.inf)), starts)
        far_enough = np.maximum.reduceat(distances, starts) > _SCAN.clear_range * self._reach
        seen = np.add.reduceat(distances > 0, starts, dtype=np.int32) > self._sizes // 4
        ranges[np.isinf(ranges) & ~(far_enough & seen)] = np.nan
        reach = float(self._reach.max())
        return Scan(stamp, self._angles, ranges, reach, self._mount, self._source)


def _span(climb: Floats, height: float, settings: ScanSettings) -> tuple[Floats, Floats]:
    """The ranges r for which floor + slope r < height + climb r < max_height."""
    floor, slope = settings.min_height, settings.floor_slope
    low, high = np.zeros_like(climb), np.full_like(climb, settings.max_range)
    for margin, gain in ((height - floor, climb - slope), (settings.max_height - height, -climb)):
        crossing = -margin / np.where(np.abs(gain) < 1e-9, np.float32(1e-9), gain)
        low = np.where(gain > -1e-9, np.maximum(low, crossing), low)
        high = np.where(gain > -1e-9, high, np.minimum(high, crossing))
    return low, high


def find_floor(depth: Floats, lens: Lens) -> Mount | None:
    """The camera's height, roll and pitch, if the largest plane in view is the floor."""
    stride, random = _FLOOR.stride, np.random.default_rng(0)
    depths = depth[:-1:stride, :-1:stride].ravel()
    points = (rays(lens, stride) * depths[:, None])[(depths > 0) & (depths < _FLOOR.max_depth)]
    if len(points) < _FLOOR.min_points:
        return None
    a, b, c = points[random.integers(len(points), size=(3, _FLOOR.trials))]
    normals = np.cross(b - a, c - a)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-12)
    close = np.abs(points @ normals.T - (normals * a).sum(axis=1)) < _FLOOR.tolerance
    close &= np.abs(normals[:, 2]) > _FLOOR.min_upright
    floor = points[close[:, close.sum(axis=0).argmax()]]
    if len(floor) < max(len(points) / 5, _FLOOR.min_inliers):
        return None
    centre = floor.mean(axis=0)
    up = np.linalg.svd(floor - centre, full_matrices=False)[2][2]
    x, y, z = (-up if up @ centre > 0 else up).tolist()
    return Mount(z=float(abs(up @ centre)), roll=math.atan2(y, z), pitch=-math.asin(x))
