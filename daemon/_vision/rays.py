"""From pixels to rays and points in the camera's frame: x forward, y left, z up."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from ..._common.geometry import Floats
from ...drivers._readings import Lens


class PlaneFitParams(NamedTuple):
    """Tuning of ``surface``.

    The values were chosen by judgement, and are checked by tests on synthetic depth.
    """

    fill_radius: int = 10
    """How many pixels away a hole in the depth picture may be filled from."""
    min_noise: float = 1.5e-3
    """The least standard deviation of inverse depth (1/m) that is believed of a depth camera."""
    rounds: int = 3
    """How often outliers are dropped and the plane is fitted again."""
    outlier_gate: float = 3
    """Standard deviations from the plane beyond which a reading is an outlier."""
    max_side_ratio: float = 1.15
    """The longest side over the shortest, beyond which the plane is not that of a square tag."""


_P = PlaneFitParams()


_UNDISTORT_ROUNDS, _UNDISTORT_ERROR = 4, 0.01
"""Undistortion is repeated so often, or until it is within so many pixels: less than a corner's
error."""
_ZERO = np.zeros(3)
"""No rotation, or no translation, for OpenCV."""
_STEPS = np.linspace(0, 1, 7)
"""Where a tag's depth is read, as shares of each side: 49 spots in all."""
_U, _V = (axis.ravel() for axis in np.meshgrid(_STEPS, _STEPS))
_SPOTS = np.column_stack(((1 - _U) * (1 - _V), _U * (1 - _V), _U * _V, (1 - _U) * _V))
"""Weights of a tag's corners that give a lattice of spots on it, the corners among them."""


class Surface(NamedTuple):
    """A tag's side in metres, the unit vector that it faces along, and that vector's error."""

    size: float
    normal: Floats
    error: float


def rays(pixels: Floats, lens: Lens) -> Floats:
    """N x 3 directions through N x 2 pixels, each with x = 1."""
    if any(lens.distortion):
        flat = _undistorted(pixels, lens)
    else:
        flat = (pixels - (lens.cx, lens.cy)) / (lens.fx, lens.fy)
    return np.column_stack((np.ones(len(flat)), -flat))


def _undistorted(pixels: Floats, lens: Lens) -> Floats:
    """OpenCV stops after five steps, which leaves the rim of a wide lens pixels out. So it is
    asked again, aiming off by as much as it missed."""
    matrix, distortion, aim = lens.matrix(), np.array(lens.distortion), pixels.astype(float)
    best, least = aim, math.inf
    for _ in range(_UNDISTORT_ROUNDS):
        flat = np.asarray(cv2.undistortPoints(aim[:, None], matrix, distortion)[:, 0], float)
        points = np.column_stack((flat, np.ones(len(flat))))
        miss = pixels - cv2.projectPoints(points, _ZERO, _ZERO, matrix, distortion)[0][:, 0]
        if (worst := float(np.abs(miss).max())) >= least:
            break
        best, least, aim = flat, worst, aim + miss
        if least < _UNDISTORT_ERROR:
            break
    return best


def nearest_reading(depth: Floats, column: int, row: int) -> tuple[int, int] | None:
    """This pixel or, if it is in a hole, the nearest within the fill radius that has a depth."""
    if 0 <= row < depth.shape[0] and 0 <= column < depth.shape[1] and depth[row, column] > 0:
        return column, row
    reach = _P.fill_radius
    top, left = max(row - reach, 0), max(column - reach, 0)
    window = depth[top : max(row + reach + 1, 0), left : max(column + reach + 1, 0)]
    rows, columns = np.nonzero(window > 0)
    squares = (rows + top - row) ** 2 + (columns + left - column) ** 2
    if not len(squares) or squares.min() > reach**2:
        return None
    best = squares.argmin()
    return int(columns[best]) + left, int(rows[best]) + top


def surface(corners: Floats, depth: Floats, lens: Lens) -> Surface | None:
    """Fit a plane to the depths on a tag, and measure the tag on it.

    A reading borrowed from beside a hole keeps its own ray, so it does not bend the plane.
    """
    spots = (
        nearest_reading(depth, *spot) for spot in np.rint(_SPOTS @ corners).astype(int).tolist()
    )
    pixels = np.array(sorted(set(filter(None, spots))))
    if len(pixels) < len(_SPOTS) // 3:
        return None
    directions = rays(pixels.astype(float), lens)
    # On a plane, inverse depth is linear in the ray; and it is what a Kinect measures.
    inverse = 1 / depth[pixels[:, 1], pixels[:, 0]].astype(float)
    residual = np.abs(inverse - np.median(inverse))
    for _ in range(_P.rounds):
        # A robust standard deviation: 1.5 times the median absolute residual.
        noise = max(1.5 * float(np.sort(residual)[len(residual) // 2]), _P.min_noise)
        kept = residual < _P.outlier_gate * noise
        spread = np.linalg.inv(directions[kept].T @ directions[kept] + 1e-12 * np.eye(3))
        plane = spread @ (directions[kept].T @ inverse[kept])
        residual = np.abs(directions @ plane - inverse)
    edges = rays(corners, lens)
    inverse_depths = edges @ plane
    if inverse_depths.min() <= 0:
        return None
    points = edges / inverse_depths[:, None]
    sides = np.linalg.norm(points - points[[1, 2, 3, 0]], axis=1)
    if sides.max() > _P.max_side_ratio * sides.min():
        return None
    length = float(np.linalg.norm(plane))
    # Neighbouring readings share their errors, hence the doubling.
    error = 2 * noise * float(np.sqrt(np.trace(spread) / 2)) / length
    return Surface(float(sides.mean()), -plane / length, error)
