"""Reading all the tags in a picture: quickly for a camera, or thoroughly for a still."""

from collections.abc import Iterable

import cv2
import numpy as np

from ..._common.geometry import Bytes, Floats
from ..._maps.tag_families import family_named
from ...ext import _shapes
from ...ext._threshold import threshold
from .codes import read_codes, sharpened
from .decoders import Decoded, with_zbar, with_zxing
from .markers import read_markers
from .sighting import Sighting, is_new, resized, unblurred

_RADIUS = 12
_OFFSET = 4
"""Grey levels."""
_SMALLEST_PICTURE = 24
_SHORTEST_SIDE = 7
_MOST_FINDERS, _MOST_IN_A_STILL = 60, 1000
_MOST_QUADS = 100
_FAINT_MODULE = 2.6
_MAGNIFIED = 64
_ENLARGE_BELOW = 2_000_000
"""Pixels."""


def read_frame(image: Bytes, codes: bool = True, families: Iterable[str] = ()) -> list[Sighting]:
    """The work is bounded, and a frame with no tag never reaches a decoder."""
    grey = _grey(image)
    if min(grey.shape) < _SMALLEST_PICTURE:
        return []
    binary = threshold(grey, _RADIUS, _above_noise(grey))
    found: list[Sighting] = []
    if codes:
        finders = _shapes.finders(binary)[:_MOST_FINDERS]
        found += read_codes(grey, finders, attempts=3)
        strays = [each for each in finders if each[2] < _FAINT_MODULE and is_new(each, found)]
        for x, y, _ in strays[:2]:
            found += read_codes(grey, _magnified_finders(grey, int(x), int(y)), 1, found)
        # A near code's finder patterns are wider than the window, and come out hollow.
        small = resized(resized(grey, 0.5), 0.5)
        large = _finders(threshold(small, _RADIUS, _OFFSET), 0.25)[:_MOST_FINDERS]
        found += read_codes(grey, large, attempts=2, known=found)
    if wanted := [family_named(name) for name in families]:
        quads = _largest_first(_shapes.quads(binary, _SHORTEST_SIDE))[:_MOST_QUADS]
        found += read_markers(grey, quads, wanted, found)
    return found


def read_still(image: Bytes, families: Iterable[str] = ()) -> list[Sighting]:
    """Tries many scales and windows, and gives the decoders the whole picture too."""
    grey = _grey(image)
    if min(grey.shape) < _SMALLEST_PICTURE:
        return []
    scales = [1.0, 2.0] if grey.size < _ENLARGE_BELOW else [1.0]
    scales += [0.5**n for n in range(1, 6) if min(grey.shape) * 0.5**n >= 60]
    wanted = [family_named(name) for name in families]
    found: list[Sighting] = []
    quads: list[Floats] = []

    def add(codes: list[Decoded], scale: float) -> None:
        for text, corners in codes:
            corners = (corners + 0.5) / scale - 0.5
            if is_new(corners.mean(axis=0), found):
                found.append(sharpened(grey, Decoded(text, corners)))

    add(with_zxing(grey, thorough=True), 1.0)
    for scale in scales:
        scaled = resized(grey, scale)
        for radius, offset in ((_RADIUS, _OFFSET), (5, 2), (25, 2), (_RADIUS, 20)):
            binary = threshold(scaled, radius, offset)
            finders = _finders(binary, scale)[:_MOST_IN_A_STILL]
            found += read_codes(grey, finders, 12, found, creased=offset == _OFFSET)
            if radius == 25:
                add(with_zxing(binary) + with_zbar(binary), scale)
            if wanted:
                shortest = _SHORTEST_SIDE * max(scale, 1)
                quads.append((_shapes.quads(binary, shortest) + 0.5) / scale - 0.5)
    if quads:
        found += read_markers(grey, _largest_first(np.concatenate(quads)), wanted, found)
    return found


def _grey(image: Bytes) -> Bytes:
    if image.ndim == 3:
        return np.asarray(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), np.uint8)
    return np.ascontiguousarray(image)


def _above_noise(grey: Bytes) -> int:
    """An offset of three standard deviations of noise, so that plain surfaces come out white."""
    steps = np.abs(grey[::16, :-2:8].astype(np.int16) - grey[::16, 2::8]).ravel()
    typical = int(np.partition(steps, len(steps) // 2)[len(steps) // 2])
    return min(max(3 * typical, _OFFSET), 24)


def _finders(binary: Bytes, scale: float) -> Floats:
    """Finder patterns in a scaled picture, in the pixels of the original."""
    half = np.array((0.5, 0.5, 0.0))
    finders: Floats = (_shapes.finders(binary) + half) / scale - half
    return finders


def _magnified_finders(grey: Bytes, x: int, y: int) -> Floats:
    """A closer look round one small finder pattern, for the two that blur has hidden."""
    left, top = max(x - _MAGNIFIED, 0), max(y - _MAGNIFIED, 0)
    patch = unblurred(grey[top : y + _MAGNIFIED, left : x + _MAGNIFIED], 0.4)
    finders = _finders(threshold(resized(patch, 2.0), 8, _above_noise(patch)), 2.0)
    finders[:, :2] += left, top
    return finders


def _largest_first(quads: Floats) -> Floats:
    """So that a marker's own cells are never taken for smaller markers."""
    diagonals = np.square(quads[:, :2] - quads[:, 2:]).sum(axis=(1, 2))
    return quads[np.argsort(-diagonals)]
