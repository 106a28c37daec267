"""Reading ArUco and AprilTag markers: black quadrilaterals whose cells spell an id."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._common.geometry import Bytes, Floats
from ..._maps.tag_families import Family
from ...ext import _lattice
from .sighting import Sighting, is_new, unblurred


class MarkerParams(NamedTuple):
    """Tuning of ``read_markers``.

    The values were chosen by judgement, and are checked by `make bench-vision`.
    """

    min_contrast: float = 12.0
    """Grey levels by which a marker's border is darker than its surround and its white cells."""
    min_cell: float = 1.1
    """The smallest cell that is read, in pixels."""
    edge_contrast: float = 0.3
    """The share of a marker's contrast that makes an edge."""
    align_rounds: int = 8
    """Iterations that fit the grid of cells to those edges."""
    sharpening: float = 0.2
    """The share of each neighbouring cell's grey that is taken off."""
    safe_bits: int = 36
    """Clutter can match a family with fewer bits by chance, so those must be read cleanly."""
    clean_margin: float = 0.15
    """In a clean reading, every cell is this share of the contrast away from the threshold."""
    clean_error_share: float = 0.08
    """Its corners' error is at most this share of a cell, plus ``clean_error``."""
    clean_error: float = 0.1
    """Pixels."""


_P = MarkerParams()


def read_markers(
    image: Bytes, quads: Floats, families: Sequence[Family], known: Sequence[Sighting] = ()
) -> list[Sighting]:
    """The markers among ``quads``, other than those inside a tag already known."""
    found: list[Sighting] = []
    for quad in quads:
        contrast = _contrast(image, quad)
        if contrast >= _P.min_contrast and is_new(quad.sum(axis=0) / 4, (*known, *found)):
            readings = (_read(image, quad, family, contrast) for family in families)
            if sighting := next(filter(None, readings), None):
                found.append(sighting)
    return found


def _contrast(image: Bytes, quad: Floats) -> float:
    """How much lighter than the border both the surround and the lightest inner cells are."""
    # Sampled as 7 x 7 cells, whatever the family: 32 cells of surround and 24 of border.
    greys = _lattice.sample(image, quad, 7, 1)
    whole, square, inner = greys.sum(), greys[1:-1, 1:-1].sum(), greys[2:-2, 2:-2]
    return float(min((whole - square) / 32, inner.max()) - (square - inner.sum()) / 24)


def _read(image: Bytes, quad: Floats, family: Family, contrast: float) -> Sighting | None:
    corners, cells = quad.copy(), family.cells
    cell = float(np.hypot(*(quad - quad[[1, 2, 3, 0]]).T).min()) / cells
    if cell < _P.min_cell:
        return None
    error = _lattice.align(image, corners, cells, _P.edge_contrast * contrast, _P.align_rounds)
    if not error < cell / 2 or not np.abs(corners - quad).max() < 2 * cell + 1:
        return None
    greys = _lattice.sample(image, corners, cells, 1)
    sharp = unblurred(greys, _P.sharpening)[1:-1, 1:-1]
    black, white = _two_levels(sharp[1:-1, 1:-1])
    is_white = sharp > (black + white) / 2
    bits = is_white[1:-1, 1:-1]
    border_errors = np.count_nonzero(is_white) - np.count_nonzero(bits)
    if bits.size < _P.safe_bits:
        unclear = np.abs(sharp - (black + white) / 2) < _P.clean_margin * (white - black)
        if border_errors or unclear.any() or error > _P.clean_error_share * cell + _P.clean_error:
            return None
    if border_errors > cells or not (match := family.identify(bits.view(np.uint8))):
        return None
    return Sighting(np.roll(corners, -match[1], axis=0), error, id=match[0], family=family.name)


def _two_levels(greys: Floats) -> tuple[float, float]:
    """The means of the dark cells and of the light ones."""
    light = greys > (greys.min() + greys.max()) / 2
    count, total = int(np.count_nonzero(light)), float(greys[light].sum())
    return (float(greys.sum()) - total) / (greys.size - count), total / max(count, 1)
