"""A depth picture as a range scan: in each direction, the nearest thing the robot could hit."""

from __future__ import annotations

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from .._common.geometry import Floats, Mount
from .._common.schema import NonNegative, Positive, Section
from ._driver import DeviceError
from ._readings import Lens, Scan

_BEAM = math.radians(0.5)
_STRIDE = 2
_LEAST_PIXELS = 4
_SPECK = 0.05  # A pixel's depth must be within this share of a neighbour's.


class ScanSettings(Section, frozen=True):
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
    k1, k2, p1, p2, k3, k4, k5, k6 = (*lens.distortion, 0.0, 0.0, 0.0)[:8]
    for _ in range(8 if any(lens.distortion) else 0):
        r2 = x * x + y * y
        gain = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
        x, y = (
            (seen_x - 2 * p1 * x * y - p2 * (r2 + 2 * x * x)) / gain,
            (seen_y - 2 * p2 * x * y - p1 * (r2 + 2 * y * y)) / gain,
        )
    return np.column_stack((np.ones_like(x), -x, -y))


class DepthScanner:
    """Seen from the camera, a pixel's bearing does not depend on its depth. So the pixels are
    sorted into beams once, each with the span of ranges at which it would be an obstacle."""

    def __init__(self, lens: Lens, mount: Mount, settings: ScanSettings, source: str) -> None:
        self._mount, self._source = mount.planar, source
        tilt = Mount(roll=mount.roll, pitch=mount.pitch).matrix()[:3, :3].astype(np.float32)
        x, y, z = tilt @ rays(lens, _STRIDE).T
        level = np.maximum(np.hypot(x, y), 1e-6)
        climb = z / level
        low, high = _span(climb, mount.z, settings)
        beams = np.round(np.arctan2(y, x) / _BEAM).astype(np.int32)
        beams -= (first := int(beams.min()))
        useful = low < high
        useful &= np.bincount(beams, useful)[beams] >= _LEAST_PIXELS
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
        self._angles = ((numbers + first) * _BEAM).astype(np.float32)
        self._reach = np.maximum.reduceat(self._high, self._starts)

    def scan(self, stamp: float, depth: Floats) -> Scan:
        """``depth`` is as in a ``Frame``. A hole is unknown, never free: it may be too near."""
        step, starts = _STRIDE, self._starts
        here = depth[:-1:step, :-1:step].copy()
        right, below = depth[:-1:step, 1::step], depth[1::step, :-1:step]
        here *= np.minimum(np.abs(right - here), np.abs(below - here)) < _SPECK * here
        distances = here.ravel()[self._pixels] * self._level
        hit = (distances > self._low) & (distances < self._high)
        ranges = np.minimum.reduceat(np.where(hit, distances, np.float32(np.inf)), starts)
        far_enough = np.maximum.reduceat(distances, starts) > 0.7 * self._reach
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
    stride = 8
    depths = depth[:-1:stride, :-1:stride].ravel()
    points = (rays(lens, stride) * depths[:, None])[(depths > 0) & (depths < 3.5)]
    if len(points) < 200:
        return None
    a, b, c = points[np.random.default_rng(0).integers(len(points), size=(3, 200))]
    normals = np.cross(b - a, c - a)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-12)
    close = np.abs(points @ normals.T - (normals * a).sum(axis=1)) < 0.015
    close &= np.abs(normals[:, 2]) > 0.4  # Not a wall that the camera faces.
    floor = points[close[:, close.sum(axis=0).argmax()]]
    if len(floor) < max(len(points) / 5, 100):
        return None
    centre = floor.mean(axis=0)
    up = np.linalg.svd(floor - centre, full_matrices=False)[2][2]
    x, y, z = (-up if up @ centre > 0 else up).tolist()
    return Mount(z=float(abs(up @ centre)), roll=math.atan2(y, z), pitch=-math.asin(x))
