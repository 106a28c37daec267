"""Reading ArUco and AprilTag markers: black quadrilaterals whose cells spell an id."""

from collections.abc import Sequence

import numpy as np

from ..._common.geometry import Bytes, Floats
from ..._maps.tag_families import Family
from ...ext import _lattice
from .sighting import Sighting, is_new, unblurred

_LEAST_CONTRAST = 12.0
_LEAST_CELL = 1.1
"""Pixels."""
_SAFE_BITS = 36
"""Clutter can match a family with fewer cells by chance, so those must be read cleanly."""


def read_markers(
    image: Bytes, quads: Floats, families: Sequence[Family], known: Sequence[Sighting] = ()
) -> list[Sighting]:
    """The markers among ``quads``, other than those inside a tag already known."""
    found: list[Sighting] = []
    for quad in quads:
        contrast = _contrast(image, quad)
        if contrast >= _LEAST_CONTRAST and is_new(quad.sum(axis=0) / 4, (*known, *found)):
            readings = (_read(image, quad, family, contrast) for family in families)
            if sighting := next(filter(None, readings), None):
                found.append(sighting)
    return found


def _contrast(image: Bytes, quad: Floats) -> float:
    """How much lighter than the border both the surround and the lightest inner cells are."""
    greys = _lattice.sample(image, quad, 7, 1)
    whole, square, inner = greys.sum(), greys[1:-1, 1:-1].sum(), greys[2:-2, 2:-2]
    return float(min((whole - square) / 32, inner.max()) - (square - inner.sum()) / 24)


def _read(image: Bytes, quad: Floats, family: Family, contrast: float) -> Sighting | None:
    corners, cells = quad.copy(), family.cells
    cell = float(np.hypot(*(quad - quad[[1, 2, 3, 0]]).T).min()) / cells
    if cell < _LEAST_CELL:
        return None
    error = _lattice.align(image, corners, cells, 0.3 * contrast, 8)
    if not error < cell / 2 or not np.abs(corners - quad).max() < 2 * cell + 1:
        return None
    greys = _lattice.sample(image, corners, cells, 1)
    sharp = unblurred(greys, 0.2)[1:-1, 1:-1]
    black, white = _two_levels(sharp[1:-1, 1:-1])
    is_white = sharp > (black + white) / 2
    bits = is_white[1:-1, 1:-1]
    flaws = np.count_nonzero(is_white) - np.count_nonzero(bits)
    if bits.size < _SAFE_BITS:
        doubt = np.abs(sharp - (black + white) / 2) < 0.15 * (white - black)
        if flaws or doubt.any() or error > 0.08 * cell + 0.1:
            return None
    if flaws > cells or not (match := family.identify(bits.view(np.uint8))):
        return None
    return Sighting(np.roll(corners, -match[1], axis=0), error, id=match[0], family=family.name)


def _two_levels(greys: Floats) -> tuple[float, float]:
    """The means of the dark cells and of the light ones."""
    light = greys > (greys.min() + greys.max()) / 2
    count, total = int(np.count_nonzero(light)), float(greys[light].sum())
    return (float(greys.sum()) - total) / (greys.size - count), total / max(count, 1)
