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

_VERSION = b"\x01"
_FEATURE = np.dtype([("point", "<f4", 4), ("descriptor", "u1", 128)])
"""A feature as it is stored, after the version byte: see ``PictureFeatures``."""


class PictureMatchParams(NamedTuple):
    """Feature extraction and matching. The thresholds were chosen on the four public sets of
    pictures that docs/roads.md names, and are checked by ``make bench-roads``."""

    contrast: float = 0.02
    """SIFT's contrast threshold: half of OpenCV's default."""
    upright_features: int = 2000
    """The most upright features kept, strongest first."""
    turned_features: int = 1000
    """The most rotation-invariant features kept."""
    upright_window: float = 1.6
    """The factor by which an upright descriptor's window is wider than SIFT's own."""
    ratio: float = 0.9
    """Lowe's ratio test: the most that the nearest distance may be of the second nearest."""
    max_turn: float = math.radians(25)
    """Radians by which a pair's rotation may differ from that of its group."""
    max_zoom: float = math.log(1.8)
    """The same for the logarithm of its change of scale."""
    ransac_pixels: float = 1.5
    """The distance from the epipolar line, or the homography's point, of an inlier."""
    min_pairs: int = 15
    """Pairs that must pass every test."""
    min_extent: float = 0.04
    """The least standard deviation of the pairs' positions, as a share of the picture's size."""
    metres_per_parallax: float = 100.0
    """Metres between the cameras for each radian of parallax. This and the next two are estimates
    for a street, where things are about 15 m away and at varied depths."""
    metres_per_turn: float = 20.0
    """Metres added for each radian between the cameras' axes beyond ``usual_turn``."""
    usual_turn: float = 0.25
    """Radians by which two views from the same spot commonly differ."""


_P = PictureMatchParams()


class PictureFeatures(NamedTuple):
    """A picture's keypoints and their descriptors. ``points`` holds x, y, size and angle, with
    pixels counted from the picture's centre."""

    points: Floats
    descriptors: Bytes

    def pack(self) -> bytes:
        rows = np.empty(len(self.points), _FEATURE)
        rows["point"], rows["descriptor"] = self
        return _VERSION + rows.tobytes()

    @staticmethod
    def unpack(blob: bytes) -> PictureFeatures:
        if blob[:1] != _VERSION or (len(blob) - 1) % _FEATURE.itemsize:
            raise WaypostError("A reference picture is stored in another format: import it again.")
        rows = np.frombuffer(blob, _FEATURE, offset=1)
        return PictureFeatures(rows["point"], rows["descriptor"])


class PictureMatch(NamedTuple):
    """The positions, N x 2 in each picture, of the pairs that passed every test."""

    first: Floats
    second: Floats


def describe(grey: Bytes, upright: bool) -> PictureFeatures:
    """RootSIFT features, after CLAHE so that shade and dusk give features too.

    Upright features, with a wide window, are the more distinctive when the camera is level. The
    others are invariant to rotation.
    """
    even = cv2.createCLAHE(2.0, (4, 4)).apply(grey)
    most = 0 if upright else _P.turned_features
    sift = cv2.SIFT.create(most, contrastThreshold=_P.contrast)
    if upright:
        distinct = {tuple(key.pt): key for key in sift.detect(even)}.values()
        strongest = sorted(distinct, key=lambda key: -key.response)[: _P.upright_features]
        for key in strongest:
            key.angle, key.size = 0.0, key.size * _P.upright_window
        keys, found = sift.compute(even, strongest) if strongest else ((), None)
    else:
        keys, found = sift.detectAndCompute(even, None)
    if not keys:
        return PictureFeatures(np.empty((0, 4), np.float32), np.empty((0, 128), np.uint8))
    points = np.array([(*key.pt, key.size, math.radians(key.angle)) for key in keys], np.float32)
    points[:, :2] -= (np.array(grey.shape[::-1]) - 1) / 2
    raw = np.asarray(found, np.float32)
    roots = np.sqrt(raw / np.maximum(raw.sum(axis=1, keepdims=True), 1))
    return PictureFeatures(points, np.minimum(roots * 512 + 0.5, 255).astype(np.uint8))


def match(first: PictureFeatures, second: PictureFeatures) -> PictureMatch | None:
    """The pairs of features that show two pictures to be of one place, or None."""
    if min(len(first.points), len(second.points)) < _P.min_pairs:
        return None
    a, b = _mutual_pairs(first, second)
    if len(a) < _P.min_pairs:
        return None
    agree = _turn_and_zoom_agree(a, b)
    a, b = a[agree, :2], b[agree, :2]
    if len(a) < _P.min_pairs:
        return None
    _, mask = cv2.findFundamentalMat(a, b, cv2.FM_RANSAC, _P.ransac_pixels, 0.999)
    if mask is None or not mask.any():
        # Views from one spot, or of one plane, can leave the fundamental matrix undetermined.
        _, mask = cv2.findHomography(a, b, cv2.RANSAC, _P.ransac_pixels)
    if mask is None or np.count_nonzero(mask) < _P.min_pairs:
        return None
    kept = PictureMatch(a[mask.ravel() > 0], b[mask.ravel() > 0])
    # A sign or a number plate can be seen anywhere: a place fills more of the picture.
    extent = _P.min_extent * float(np.abs(first.points[:, :2]).max()) * 2
    return kept if np.linalg.norm(kept.first.std(axis=0)) > extent else None


def distance_apart(pairs: PictureMatch, lens: Lens) -> float:
    """Roughly how many metres lie between the two cameras. ``lens`` took the first picture.

    It is estimated from the parallax that remains after the best rotation and zoom, which is zero
    only for pictures taken from the same spot.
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
    excess = max(0, turn - _P.usual_turn)
    return _P.metres_per_parallax * parallax + _P.metres_per_turn * excess


def _rays(points: Floats, focal: float) -> Floats:
    rays = np.column_stack((points, np.full(len(points), focal)))
    unit: Floats = rays / np.linalg.norm(rays, axis=1, keepdims=True)
    return unit


def _mutual_pairs(first: PictureFeatures, second: PictureFeatures) -> tuple[Floats, Floats]:
    """The pairs of features that are each other's nearest, and pass the ratio test both ways."""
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
    clear = nearest < _P.ratio**2 * second_nearest
    p, q = first.points[rows[clear]], second.points[columns[clear]]
    # SIFT reports a point once for each of its orientations, which must not count twice.
    for side in range(2):
        _, once = np.unique(np.round((p, q)[side][:, :2]), axis=0, return_index=True)
        p, q = p[once], q[once]
    return p, q


def _turn_and_zoom_agree(a: Floats, b: Floats) -> Mask:
    """The largest group of pairs with a like change of angle and scale, which false pairs lack."""
    turn, zoom = b[:, 3] - a[:, 3], np.log(b[:, 2] / a[:, 2])
    some = slice(None, None, len(a) // 200 + 1)
    alike = np.cos(turn[some, None] - turn) > math.cos(_P.max_turn)
    alike &= np.abs(zoom[some, None] - zoom) < _P.max_zoom
    largest: Mask = alike[alike.sum(axis=1).argmax()]
    return largest
