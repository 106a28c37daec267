"""A tag seen in a picture, and the picture operations that the tag readers share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar, cast

import cv2
import numpy as np

from ..._common.geometry import Bytes, Floats

G = TypeVar("G", bound="Bytes | Floats")


@dataclass(frozen=True, slots=True, eq=False)
class Sighting:
    """A QR code with its ``text``, or a marker with its ``id`` and ``family``.

    ``corners`` are those of the black square: the tag's own top left, top right, bottom right and
    bottom left, with (0, 0) at the centre of the first pixel. ``error`` is their standard error.
    """

    corners: Floats
    error: float
    text: str | None = None
    id: int | None = None
    family: str | None = None

    @property
    def centre(self) -> Floats:
        centre: Floats = self.corners.sum(axis=0) / 4
        return centre

    @property
    def mirrored(self) -> bool:
        """Whether this is a reflection, or a print seen from behind."""
        (ax, ay), (bx, by) = (self.corners[2:] - self.corners[:2]).tolist()
        return bool(ax * by < ay * bx)

    def covers(self, x: float, y: float) -> bool:
        return cv2.pointPolygonTest(self.corners.astype("f4"), (float(x), float(y)), False) >= 0


def is_new(point: Floats, known: Iterable[Sighting]) -> bool:
    """Whether the point lies outside every known tag."""
    return not any(sighting.covers(point[0], point[1]) for sighting in known)


def resized(image: Bytes, scale: float) -> Bytes:
    """``unscaled`` takes points of the result back to ``image``."""
    if scale == 1:
        return image
    method = cv2.INTER_CUBIC if scale > 1 else cv2.INTER_AREA
    return np.asarray(cv2.resize(image, None, None, scale, scale, method), np.uint8)


def unscaled(points: Floats, scale: float) -> Floats:
    """Points of a resized picture, in the pixels of the original."""
    return (points + 0.5) / scale - 0.5


def unblurred(greys: G, amount: float) -> G:
    """Sharpen with a Laplacian, to undo some of the blur between neighbouring pixels or cells."""
    kernel = np.array(((0, -amount, 0), (-amount, 1 + 4 * amount, -amount), (0, -amount, 0)))
    return cast(G, cv2.filter2D(greys, -1, kernel))
