"""Whether two pictures show one place, and how far apart they were taken."""

from __future__ import annotations

import math
from typing import NamedTuple

import cv2
import numpy as np

from ..._common.errors import WaypostError
from ..._common.geometry import Bytes, Floats
from ...drivers._readings import Lens
from .tiles import Mask

MIN_PAIRS = 15

_UPRIGHT_FEATURES, _TURNED_FEATURES = 2000, 1000
_UPRIGHT_WINDOW = 1.6
_RATIO = 0.9
_EPIPOLAR_PIXELS = 1.5
_TURN_AGREES, _ZOOM_AGREES = math.radians(25), math.log(1.8)
_MIN_EXTENT = 0.04
# Per radian, for a street: things about 15 m away, at varied depths.
_METRES_PER_PARALLAX, _METRES_PER_TURN, _USUAL_TURN = 100.0, 20.0, 0.25
_VERSION = b"\x01"
_FEATURE = np.dtype([("point", "<f4", 4), ("descriptor", "u1", 128)])


class Features(NamedTuple):
    """``points`` holds x, y, size and angle; pixels are counted from the picture's centre."""

    points: Floats
    descriptors: Bytes

    def pack(self) -> bytes:
        rows = np.empty(len(self.points), _FEATURE)
        rows["point"], rows["descriptor"] = self
        return _VERSION + rows.tobytes()

    @staticmethod
    def unpack(blob: bytes) -> Features:
        if blob[:1] != _VERSION or (len(blob) - 1) % _FEATURE.itemsize:
            raise WaypostError("A reference picture is stored in another format: import it again.")
        rows = np.frombuffer(blob, _FEATURE, offset=1)
        return Features(rows["point"], rows["descriptor"])


class PictureMatch(NamedTuple):
    """The positions, N x 2 in each picture, of the pairs that passed every test."""

    first: Floats
    second: Floats


def describe(grey: Bytes, upright: bool) -> Features:
    """RootSIFT, after evening out the contrast so that shade and dusk give features too.

    Upright features, with a wide window, tell most when the camera is level. The others are the
    same whichever way it is turned.
    """
    even = cv2.createCLAHE(2.0, (4, 4)).apply(grey)
    sift = cv2.SIFT.create(0 if upright else _TURNED_FEATURES, contrastThreshold=0.02)
    if upright:
        distinct = {tuple(key.pt): key for key in sift.detect(even)}.values()
        strongest = sorted(distinct, key=lambda key: -key.response)[:_UPRIGHT_FEATURES]
        for key in strongest:
            key.angle, key.size = 0.0, key.size * _UPRIGHT_WINDOW
        keys, found = sift.compute(even, strongest) if strongest else ((), None)
    else:
        keys, found = sift.detectAndCompute(even, None)
    if not keys:
        return Features(np.empty((0, 4), np.float32), np.empty((0, 128), np.uint8))
    points = np.array([(*key.pt, key.size, math.radians(key.angle)) for key in keys], np.float32)
    points[:, :2] -= (np.array(grey.shape[::-1]) - 1) / 2
    raw = np.asarray(found, np.float32)
    roots = np.sqrt(raw / np.maximum(raw.sum(axis=1, keepdims=True), 1))
    return Features(points, np.minimum(roots * 512 + 0.5, 255).astype(np.uint8))


def match(first: Features, second: Features) -> PictureMatch | None:
    if min(len(first.points), len(second.points)) < MIN_PAIRS:
        return None
    a, b = _mutual_pairs(first, second)
    if len(a) < MIN_PAIRS:
        return None
    agree = _turn_and_zoom_agree(a, b)
    a, b = a[agree, :2], b[agree, :2]
    if len(a) < MIN_PAIRS:
        return None
    _, mask = cv2.findFundamentalMat(a, b, cv2.FM_RANSAC, _EPIPOLAR_PIXELS, 0.999)
    if mask is None or not mask.any():
        # Views from one spot, or of one plane, can leave the fundamental matrix undetermined.
        _, mask = cv2.findHomography(a, b, cv2.RANSAC, _EPIPOLAR_PIXELS)
    if mask is None or np.count_nonzero(mask) < MIN_PAIRS:
        return None
    kept = PictureMatch(a[mask.ravel() > 0], b[mask.ravel() > 0])
    # A sign or a number plate can be seen anywhere: a place fills more of the picture.
    extent = _MIN_EXTENT * float(np.abs(first.points[:, :2]).max()) * 2
    return kept if np.linalg.norm(kept.first.std(axis=0)) > extent else None


def distance_apart(pairs: PictureMatch, lens: Lens) -> float:
    """Roughly how many metres lie between the two cameras. ``lens`` took the first picture.

    It goes by the parallax that no turn and zoom explains, which vanishes only at the same spot.
    """
    pixels = pairs.first.astype(np.float64) + (np.array((lens.width, lens.height)) - 1) / 2
    ideal = cv2.undistortPoints(pixels[:, None], lens.matrix(), np.array(lens.distortion))
    if not (np.abs(ideal) < 1e6).all():
        raise WaypostError("The camera's distortion coefficients describe no lens.")
    rays = _rays(np.asarray(ideal, np.float64)[:, 0], 1.0)

    def fit(focal: float) -> tuple[float, float, float]:
        others = _rays(pairs.second, focal)
        u, _, vt = np.linalg.svd(rays.T @ others)
        rotation = u @ vt
        errors = np.linalg.norm(rays - others @ rotation.T, axis=1)
        turn = math.acos(max(-1, min(1, rotation[2, 2])))
        return float(np.partition(errors, rank := len(errors) * 3 // 4)[rank]), turn, focal

    # The other camera's focal length is not known: search it, coarsely and then finely.
    focal = lens.fx
    for span in (1.4, 0.2, 0.03, 0.005):
        parallax, turn, focal = min(map(fit, focal * np.exp(np.linspace(-span, span, 15))))
    # A step along a single wall looks much like a turn, so a large turn is suspect too.
    return _METRES_PER_PARALLAX * parallax + _METRES_PER_TURN * max(0, turn - _USUAL_TURN)


def _rays(points: Floats, focal: float) -> Floats:
    rays = np.column_stack((points, np.full(len(points), focal)))
    unit: Floats = rays / np.linalg.norm(rays, axis=1, keepdims=True)
    return unit


def _mutual_pairs(first: Features, second: Features) -> tuple[Floats, Floats]:
    """Each is the other's nearest, and passes the ratio test both ways."""
    a, b = first.descriptors.astype(np.float32), second.descriptors.astype(np.float32)
    squares = a @ (-2 * b.T)
    squares += (a * a).sum(axis=1)[:, None]
    squares += (b * b).sum(axis=1)
    rows, columns = np.arange(len(a)), squares.argmin(axis=1)
    nearest = squares[rows, columns]
    mutual = nearest <= squares.min(axis=0)[columns]
    rows, columns, nearest = rows[mutual], columns[mutual], nearest[mutual]
    squares[rows, columns] = np.inf
    second_nearest = np.minimum(squares.min(axis=1)[rows], squares.min(axis=0)[columns])
    clear = nearest < _RATIO**2 * second_nearest
    p, q = first.points[rows[clear]], second.points[columns[clear]]
    # SIFT reports a point once for each of its orientations, which must not count twice.
    for side in range(2):
        _, once = np.unique(np.round((p, q)[side][:, :2]), axis=0, return_index=True)
        p, q = p[once], q[once]
    return p, q


def _turn_and_zoom_agree(a: Floats, b: Floats) -> Mask:
    """The largest group of pairs that turn and grow alike. Chance pairs do not."""
    turn, zoom = b[:, 3] - a[:, 3], np.log(b[:, 2] / a[:, 2])
    some = slice(None, None, len(a) // 200 + 1)
    alike = np.cos(turn[some, None] - turn) > math.cos(_TURN_AGREES)
    alike &= np.abs(zoom[some, None] - zoom) < _ZOOM_AGREES
    largest: Mask = alike[alike.sum(axis=1).argmax()]
    return largest
