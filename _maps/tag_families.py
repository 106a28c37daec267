"""The families of square markers, whose patterns come from OpenCV."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from .._common.errors import WaypostError
from .._common.geometry import Bytes, Floats

DEFAULT_FAMILY = "apriltag_36h11"

FAMILIES = {
    "apriltag_36h11": ("DICT_APRILTAG_36h11", 2),
    "apriltag_25h9": ("DICT_APRILTAG_25h9", 1),
    "apriltag_16h5": ("DICT_APRILTAG_16h5", 0),
    "aruco_4x4": ("DICT_4X4_1000", 0),
    "aruco_5x5": ("DICT_5X5_1000", 0),
    "aruco_6x6": ("DICT_6X6_1000", 1),
    "aruco_7x7": ("DICT_7X7_1000", 3),
    "aruco_original": ("DICT_ARUCO_ORIGINAL", 0),
}
"""OpenCV's name for each, and how many wrong bits are corrected. A smaller ArUco dictionary, such
as DICT_5X5_100, is the start of the one named here."""


@dataclass(frozen=True, eq=False)
class Family:
    """A dictionary of markers, which identifies one from its cells."""

    name: str
    bits: Bytes
    """Each id's cells inside the black border, 1 for white."""
    max_errors: int
    """How many cells may be wrong in a marker that is still identified."""
    _signs: Floats
    """``bits`` as rows of -1 and 1, in each of the four rotations."""

    @property
    def cells(self) -> int:
        """Across a marker, with its border."""
        return int(self.bits.shape[1]) + 2

    def identify(self, white: Bytes) -> tuple[int, int] | None:
        """The id, and which corner (clockwise from the top left) is the marker's top left."""
        agreement = self._signs @ (2 * white.ravel().astype(np.float32) - 1)
        best = int(agreement.argmax())
        if agreement[best] < white.size - 2 * self.max_errors:
            return None
        corner, id = divmod(best, len(self.bits))
        return id, corner


@cache
def family_named(name: str) -> Family:
    import cv2

    if name not in FAMILIES:
        raise WaypostError(f"{name[:40]!r} is not a family of markers: use {', '.join(FAMILIES)}.")
    constant, max_errors = FAMILIES[name]
    source = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, constant))
    side, count = source.markerSize + 2, len(source.bytesList)
    pictures = np.array([source.generateImageMarker(id, side) for id in range(count)])
    bits = (pictures[:, 1:-1, 1:-1] > 0).astype(np.uint8)
    turned = np.concatenate([np.rot90(bits, -turns, (1, 2)) for turns in range(4)])
    return Family(name, bits, max_errors, 2 * turned.reshape(4 * count, -1).astype(np.float32) - 1)
