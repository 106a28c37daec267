"""Reading all the tags in a picture: quickly for a camera, or thoroughly for a still."""

from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np

from ..._common.geometry import Bytes, Floats
from ..._maps.tag_families import family_named
from ...ext import _shapes
from ...ext._threshold import threshold
from .codes import read_codes, refine_corners
from .decoders import Decoded, with_zbar, with_zxing
from .markers import read_markers
from .sighting import Sighting, is_new, resized, unblurred, unscaled


class TagReaderParams(NamedTuple):
    """Tuning of ``read_frame`` and ``read_still``.

    The values were chosen by judgement, and are checked by `make bench-vision`.
    """

    radius: int = 12
    """The radius (pixels) of the adaptive threshold's window."""
    offset: int = 4
    """Grey levels below the window's mean from which a pixel is black. Noise raises it."""
    max_offset: int = 24
    """The most that noise raises it to."""
    min_side: int = 7
    """The shortest side of a marker, in pixels."""
    attempts: int = 3
    """Failed decodings after which a frame is given up."""
    near_attempts: int = 2
    """The same for the pass at a quarter of the size, which finds near codes."""
    small_module: float = 2.6
    """A finder pattern with smaller modules (pixels) that gave no code gets a magnified look."""
    magnified_looks: int = 2
    """How many such looks a frame gets."""
    magnified_reach: int = 64
    """Pixels each way from the pattern that a look covers."""
    magnified_sharpening: float = 0.4
    """The share of each neighbouring pixel's grey that is taken off first."""
    magnified_radius: int = 8
    """The threshold's radius there, in pixels of the doubled patch."""
    still_enlarge_below: int = 2_000_000
    """A still with fewer pixels is also tried at twice its size."""
    still_min_side: int = 60
    """It is halved, up to five times, while its shorter side keeps so many pixels."""
    still_thresholds: tuple[tuple[int, int], ...] = (
        (radius, offset),
        (5, 2),
        (25, 2),
        (radius, 20),
    )
    """The radii and offsets tried at each scale. The decoders get all of the picture that the wide
    one gives."""
    still_attempts: int = 12
    """Failed decodings for each of those."""


_P = TagReaderParams()


_MIN_PICTURE = 24
"""Pixels a side. A smaller picture cannot hold the 21 modules of a QR code and a margin."""
_MAX_FINDERS, _MAX_QUADS, _MAX_STILL_FINDERS = 60, 100, 1000
"""Finder patterns and quadrilaterals that are looked at. They bound the work in clutter."""


def read_frame(image: Bytes, codes: bool = True, families: Iterable[str] = ()) -> list[Sighting]:
    """The work is bounded, and a frame with no tag never reaches a decoder."""
    grey = _grey(image)
    if min(grey.shape) < _MIN_PICTURE:
        return []
    binary = threshold(grey, _P.radius, _noise_offset(grey))
    found: list[Sighting] = []
    if codes:
        finders = _shapes.finders(binary)[:_MAX_FINDERS]
        found += read_codes(grey, finders, attempts=_P.attempts)
        unread = [each for each in finders if each[2] < _P.small_module and is_new(each, found)]
        for x, y, _ in unread[: _P.magnified_looks]:
            found += read_codes(grey, _magnified_finders(grey, int(x), int(y)), 1, found)
        # A near code's finder patterns are wider than the window, and come out hollow.
        small = resized(resized(grey, 0.5), 0.5)
        large = _finders(threshold(small, _P.radius, _P.offset), 0.25)[:_MAX_FINDERS]
        found += read_codes(grey, large, attempts=_P.near_attempts, known=found)
    if wanted := [family_named(name) for name in families]:
        quads = _largest_first(_shapes.quads(binary, _P.min_side))[:_MAX_QUADS]
        found += read_markers(grey, quads, wanted, found)
    return found


def read_still(image: Bytes, families: Iterable[str] = ()) -> list[Sighting]:
    """Tries many scales and windows, and gives the decoders the whole picture too."""
    grey = _grey(image)
    if min(grey.shape) < _MIN_PICTURE:
        return []
    scales = [1.0, 2.0] if grey.size < _P.still_enlarge_below else [1.0]
    scales += [0.5**n for n in range(1, 6) if min(grey.shape) * 0.5**n >= _P.still_min_side]
    wanted = [family_named(name) for name in families]
    found: list[Sighting] = []
    quads: list[Floats] = []

    def add(codes: list[Decoded], scale: float) -> None:
        for text, corners in codes:
            corners = unscaled(corners, scale)
            if is_new(corners.mean(axis=0), found):
                found.append(refine_corners(grey, Decoded(text, corners)))

    add(with_zxing(grey, thorough=True), 1.0)
    for scale in scales:
        scaled = resized(grey, scale)
        for radius, offset in _P.still_thresholds:
            binary = threshold(scaled, radius, offset)
            finders = _finders(binary, scale)[:_MAX_STILL_FINDERS]
            creased = offset == _P.offset  # This is slow, so only the usual threshold tries it.
            found += read_codes(grey, finders, _P.still_attempts, found, creased)
            if radius > _P.radius:
                add(with_zxing(binary) + with_zbar(binary), scale)
            if wanted:
                shortest = _P.min_side * max(scale, 1)
                quads.append(unscaled(_shapes.quads(binary, shortest), scale))
    if quads:
        found += read_markers(grey, _largest_first(np.concatenate(quads)), wanted, found)
    return found


def _grey(image: Bytes) -> Bytes:
    if image.ndim == 3:
        return np.asarray(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), np.uint8)
    return np.ascontiguousarray(image)


def _noise_offset(grey: Bytes) -> int:
    """An offset of three standard deviations of noise, so that plain surfaces come out white."""
    # The median step between nearby pixels is about one standard deviation.
    steps = np.abs(grey[::16, :-2:8].astype(np.int16) - grey[::16, 2::8]).ravel()
    typical = int(np.partition(steps, len(steps) // 2)[len(steps) // 2])
    return min(max(3 * typical, _P.offset), _P.max_offset)


def _finders(binary: Bytes, scale: float) -> Floats:
    """Finder patterns in a scaled picture, in the pixels of the original."""
    half = np.array((0.5, 0.5, 0.0))
    finders: Floats = (_shapes.finders(binary) + half) / scale - half
    return finders


def _magnified_finders(grey: Bytes, x: int, y: int) -> Floats:
    """A closer look round one small finder pattern, for the two that blur has hidden."""
    reach = _P.magnified_reach
    left, top = max(x - reach, 0), max(y - reach, 0)
    patch = unblurred(grey[top : y + reach, left : x + reach], _P.magnified_sharpening)
    binary = threshold(resized(patch, 2.0), _P.magnified_radius, _noise_offset(patch))
    finders = _finders(binary, 2.0)
    finders[:, :2] += left, top
    return finders


def _largest_first(quads: Floats) -> Floats:
    """So that a marker's own cells are never taken for smaller markers."""
    diagonals = np.square(quads[:, :2] - quads[:, 2:]).sum(axis=(1, 2))
    return quads[np.argsort(-diagonals)]
