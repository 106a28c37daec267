"""Finding a camera's lens from views of a chessboard, by Zhang's method as OpenCV has it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np

from .._common.errors import WaypostError
from .._common.geometry import Bytes, Floats
from ._readings import Lens

LEAST_VIEWS = 5
"""Views that a calibration needs. Three determine a lens, and more average out the noise."""


class ChessboardParams(NamedTuple):
    """The search for corners, and what a calibration must meet. Chosen by judgement."""

    search_side: int = 1280
    """Pixels. A larger picture is shrunk to this for the search, and refined at full size."""
    outlier_ratio: float = 3
    """A view is dropped if its error is this many times the median..."""
    outlier_pixels: float = 0.5
    """...and at least this many pixels."""
    max_error: float = 3.0
    """The limit on the RMS error in pixels. It grows with the picture's width beyond 1280."""
    min_tilt: float = math.radians(10)
    """Radians by which the board's tilt must differ between some two views."""
    max_focal_error: float = 0.03
    """The limit on the focal length's standard deviation, as a share of it."""


_P = ChessboardParams()


class Board(NamedTuple):
    """Counts of inner corners: one fewer than of squares."""

    columns: int
    rows: int


class Calibration(NamedTuple):
    """A fitted lens, and how good the fit is."""

    lens: Lens
    error: float
    """Root mean square, in pixels."""
    doubt: float
    """The focal length's standard deviation, as a share of it."""
    coverage: float
    """The share of the picture within which corners were seen."""
    rejected: list[int]
    """Views that fitted far worse than the rest."""


def find_corners(grey: Bytes, board: Board) -> Floats | None:
    height, width = grey.shape
    scale = min(_P.search_side / max(width, height), 1.0)
    size = (max(round(width * scale), 1), max(round(height * scale), 1))
    if min(size) < 32:
        return None
    small = cv2.resize(grey, size, interpolation=cv2.INTER_AREA)
    flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE
    found, corners = cv2.findChessboardCorners(small, board, flags=flags | cv2.CALIB_CB_FAST_CHECK)
    if not found:
        found, corners = cv2.findChessboardCornersSB(small, board)
    if not found:
        return None
    points = (corners.reshape(-1, 2) + 0.5) * (width / size[0], height / size[1]) - 0.5
    grid = points.reshape(board.rows, board.columns, 2)
    square = min(np.linalg.norm(np.diff(grid, axis=axis), axis=2).min() for axis in (0, 1))
    reach = max(int(square / 3), 2)
    until = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 40, 0.005)
    refined = cv2.cornerSubPix(grey, points.astype(np.float32), (reach, reach), (-1, -1), until)
    return np.asarray(refined, np.float32).reshape(-1, 2)


def calibrate(views: Sequence[Floats], board: Board, width: int, height: int) -> Calibration:
    """Refuses views that leave the lens undetermined, however well they can be fitted."""
    if len(views) < LEAST_VIEWS:
        raise WaypostError(
            f"A board of {board.columns} x {board.rows} inner corners was found in {len(views)} "
            f"pictures, and at least {LEAST_VIEWS} are needed. Count the corners where four "
            "squares meet, and keep the whole board in view."
        )
    kept = list(range(len(views)))
    while True:
        error, matrix, distortion, turns, _, deviations, _, errors = _fit(
            [views[index] for index in kept], board, (width, height)
        )
        limit = max(_P.outlier_ratio * np.median(errors), _P.outlier_pixels)
        if len(kept) == LEAST_VIEWS or errors.max() < limit:
            break
        del kept[int(errors.argmax())]

    if not error < _P.max_error * max(width / 1280, 1):
        raise WaypostError(
            f"No lens fits these pictures (the error is {error:.1f} pixels). The board must be "
            "flat and sharp, and the focus and zoom must not change."
        )
    (fx, _, cx), (_, fy, cy), _ = matrix.tolist()
    normals = np.array([cv2.Rodrigues(turn)[0][:, 2] for turn in turns])
    doubt = float(deviations.ravel()[0]) / abs(fx)
    varied = np.abs(normals @ normals.T).min() < math.cos(_P.min_tilt)
    if not (varied and doubt < _P.max_focal_error and 0 < cx < width and 0 < cy < height):
        raise WaypostError(
            "These pictures leave the focal length in doubt. Bring the board closer, and tilt it "
            "by about 30 degrees, a different way in each."
        )
    hull = cv2.convexHull(np.concatenate([views[index] for index in kept]))
    lens = Lens(width, height, fx, fy, cx, cy, tuple(distortion.ravel().tolist()[:5]))
    rejected = [index for index in range(len(views)) if index not in kept]
    return Calibration(lens, error, doubt, cv2.contourArea(hull) / (width * height), rejected)


def _fit(views: list[Floats], board: Board, size: tuple[int, int]) -> Any:
    # The size of a square only scales the board's distance, which is not wanted.
    corners = np.zeros((board.rows * board.columns, 3), np.float32)
    corners[:, :2] = np.mgrid[: board.columns, : board.rows].T.reshape(-1, 2)
    try:
        # As in ROS, k3 stays zero: left free, it swings wildly beyond the outermost corner.
        return cv2.calibrateCameraExtended(
            [corners] * len(views), views, size, np.eye(3), np.zeros(5), flags=cv2.CALIB_FIX_K3
        )
    except cv2.error as error:
        raise WaypostError("No lens fits these pictures. Take more varied ones.") from error
