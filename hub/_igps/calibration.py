"""The pose and lens of a unit's camera, and the file that stores them."""

from pathlib import Path
from typing import Annotated, Literal

import cv2
import msgspec
import numpy as np
import tomli_w

from ..._common.files import write_atomic
from ..._common.geometry import Floats
from ..._common.schema import Coordinate, Name, Section, read_toml
from ...drivers._readings import Lens, distortion_terms

RAY_STEP = 8
"""Pixels between the rays that are tabulated. The kernel interpolates between them."""
_FLATTEST_RAY = 3.0
"""Metres sideways for each metre down (72° from the vertical). Along a flatter ray a patch looks
like a sliver, and a small error in its height moves it far."""
_OUTLINE_POINTS = 32
"""The most corners in the polygon of a unit's area, which keeps its registration short."""


class FloorCalibration(Section, frozen=True):
    """A camera's lens, and its pose in the map's frame. The floor is the plane z = 0."""

    position: tuple[Coordinate, Coordinate, Annotated[float, msgspec.Meta(gt=0, le=100)]]
    rotation: tuple[Coordinate, Coordinate, Coordinate]
    """The Rodrigues vector that turns the map's axes into the camera's (right, down, forward)."""
    lens: Lens
    error: Annotated[float, msgspec.Meta(ge=0, le=10)] = 0.0
    """The standard deviation, along one axis, of a point placed on the floor (m)."""
    map: Name | None = None
    version: Literal[1] = 1

    def __post_init__(self) -> None:
        lens = self.lens
        if not (16 <= min(lens.width, lens.height) <= max(lens.width, lens.height) <= 8192):
            raise ValueError("The picture must be 16 to 8192 pixels a side")
        if min(lens.fx, lens.fy) < 1 or any(lens.distortion[8:]):
            raise ValueError("The lens needs focal lengths, and at most 8 distortion coefficients")

    def slopes(self, pixels: Floats) -> Floats:
        """How far (x, y) the rays through N x 2 pixels go for each metre that they fall.

        NaN for those that never reach the floor, or that the lens model does not hold for.
        """
        points = undistort(self.lens, pixels)
        rays = np.column_stack((points, np.ones(len(points))))
        rays = rays @ cv2.Rodrigues(np.array(self.rotation, float))[0]
        slopes: Floats = rays[:, :2] / np.where(rays[:, 2:] < 0, -rays[:, 2:], np.nan)
        return slopes

    def to_floor(self, pixels: Floats) -> Floats:
        return self.slopes(pixels) * self.position[2] + self.position[:2]

    def rays(self) -> Floats:
        """The slopes at every ``RAY_STEP``-th pixel, or NaN where they are too flat to use."""
        u, v = np.meshgrid(
            *(np.arange(0.0, n + RAY_STEP, RAY_STEP) for n in (self.lens.width, self.lens.height))
        )
        slopes = self.slopes(np.column_stack((u.ravel(), v.ravel())))
        slopes[np.hypot(*slopes.T) > _FLATTEST_RAY] = np.nan
        return slopes.reshape(*u.shape, 2)

    def area(self, rays: Floats) -> list[tuple[float, float]]:
        """The outline of the floor that ``rays`` cover; empty if they cover none."""
        usable = np.isfinite(rays[..., 0]).astype(np.uint8)
        contours = cv2.findContours(usable, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
        if not contours:
            return []
        columns, rows = max(contours, key=len)[:, 0].T
        outline = (rays[rows, columns] * self.position[2]).astype(np.float32)
        tolerance = 0.02
        while len(corners := cv2.approxPolyDP(outline, tolerance, True)) > _OUTLINE_POINTS:
            tolerance *= 2
        points = (corners[:, 0].astype(float) + self.position[:2]).round(2).tolist()
        return [(x, y) for x, y in points] if len(points) >= 3 else []


def undistort(lens: Lens, pixels: Floats) -> Floats:
    """N x 2 pixels as points on the plane one unit in front of an ideal camera.

    ``cv2.undistortPoints`` stops after five iterations, which leaves errors of several pixels in
    the corners of a wide lens, and does not report failure. Here a point that fails is NaN.
    """
    k1, k2, p1, p2, k3, k4, k5, k6 = distortion_terms(lens)
    seen_x, seen_y = ((pixels - (lens.cx, lens.cy)) / (lens.fx, lens.fy)).T
    x, y = seen_x, seen_y
    with np.errstate(all="ignore"):
        for _ in range(60):
            r = x * x + y * y
            radial = (1 + r * (k1 + r * (k2 + r * k3))) / (1 + r * (k4 + r * (k5 + r * k6)))
            miss_x = seen_x - x * radial - 2 * p1 * x * y - p2 * (r + 2 * x * x)
            miss_y = seen_y - y * radial - 2 * p2 * x * y - p1 * (r + 2 * y * y)
            x, y = x + miss_x / radial, y + miss_y / radial
            miss = np.hypot(miss_x, miss_y) * lens.fx
            if miss.max(initial=0) < 1e-4:
                break
        return np.where(((miss < 0.05) & (radial > 0))[:, None], np.column_stack((x, y)), np.nan)


def read_calibration(path: Path) -> FloorCalibration:
    return read_toml(path, FloorCalibration)


def write_calibration(calibration: FloorCalibration, path: Path) -> None:
    tables = {k: v for k, v in msgspec.to_builtins(calibration).items() if v is not None}
    text = "# Written by `waypost igps calibrate`.\n" + tomli_w.dumps(tables)
    write_atomic(path, text.encode())
