"""Sampling a QR code that is not flat."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from ..._common.geometry import Bytes, Floats


class CreaseParams(NamedTuple):
    """Tuning of ``flattened``.

    The values were chosen by judgement, and are checked by `make bench-vision`.
    """

    windows: tuple[float, ...] = (5.0, 4.0, 3.0, 2.5, 2.0, 2.0, 1.5, 1.5, 1.2, 1.2)
    """The smoothing of each round, in modules. Wide bends are followed first, so that what is left
    of narrow ones is less than half a module."""
    gain: float = 0.4
    """Modules by which a round moves the lattice, for each unit of the phase's sine."""


_P = CreaseParams()


_PITCH = 6
"""Pixels a module in the flattened picture: enough to show the phase of the edges."""
_MARGIN = 2
"""Modules of the surround that are flattened too, so that the outer edges show."""


def flattened(image: Bytes, corners: Floats, cells: int) -> Floats:
    """The grey of each module, with a margin of one.

    Edges come at whole modules, so the local phase of their energy at that pitch is how far the
    lattice is offset from them.
    """
    across = cells + 2 * _MARGIN
    square = np.array(((0, 0), (cells, 0), (cells, cells), (0, cells)), np.float32)
    warp = cv2.getPerspectiveTransform(square, corners.astype(np.float32))
    steps = ((np.arange(across * _PITCH) + 0.5) / _PITCH - _MARGIN).astype(np.float32)
    lattice = np.dstack(np.meshgrid(steps, steps))
    waves = np.sin(math.tau * lattice)
    places = lattice.copy()

    def picture() -> Floats:
        pixels = cv2.perspectiveTransform(places, warp)
        flat = cv2.remap(image, pixels[..., 0], pixels[..., 1], cv2.INTER_LINEAR)
        return flat.astype(np.float32)

    def smoothed(field: Floats, window: float) -> Floats:
        coarse = cv2.resize(field, (across, across), interpolation=cv2.INTER_AREA)
        return np.asarray(cv2.GaussianBlur(coarse, (0, 0), window), np.float32)

    for window in _P.windows:
        down, right = np.gradient(picture())
        energy = np.dstack((right, down)) ** 2
        offset = smoothed(energy * waves, window) / (smoothed(energy, window) + 1)
        places += _P.gain * cv2.resize(offset, (len(steps), len(steps)))
    middle = _PITCH // 2
    greys = np.asarray(cv2.blur(picture(), (2, 2)), float)[middle::_PITCH, middle::_PITCH]
    return greys[1:-1, 1:-1]
