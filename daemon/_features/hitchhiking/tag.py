"""The tag on a robot's back: a QR code that names it, beside a marker that shows from afar."""

import zlib

from ..._vision.prints import Print, marker_print, qr_print

# Not the portals' family, so that a robot is never taken for a door.
FAMILY = "aruco_6x6"
SPREAD = 0.6
"""From the sheet's centre to the marker's (left) and the code's (right), in side lengths."""
PREFIX = "ride1:"
_MARKERS = 1000
"""How many markers the family has."""


def marker_of(name: str) -> int:
    """Two robots may share one. Only the QR code tells who is who."""
    return zlib.crc32(name.encode()) % _MARKERS


def robot_prints(name: str, size: float) -> list[Print]:
    return [
        marker_print(marker_of(name), size, -SPREAD * size, family=FAMILY),
        qr_print(PREFIX + name, size, SPREAD * size, level="L"),
    ]
