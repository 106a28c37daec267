"""Reading QR codes. The decoders see only patches where finder patterns make a triangle."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._common.geometry import Bytes, Floats
from ...ext import _lattice
from ...ext._threshold import threshold
from .creases import flattened
from .decoders import Decoded, with_zbar, with_zxing
from .sighting import Sighting, is_new, resized, unblurred, unscaled
from .symbol import FINDER, SIZES, align, is_transposed, match, sizes_near


class QrReaderParams(NamedTuple):
    """Tuning of ``read_codes``. A module is one cell of a QR code.

    The values were chosen by judgement, and are checked by `make bench-vision`.
    """

    min_size_ratio: float = 0.6
    """Finder patterns of one code have modules of at least this share of each other's size."""
    max_size_ratio: float = 1.67
    """The inverse of that."""
    min_spacing: int = 6
    """They are at least so many modules apart. In the smallest code, seen squarely, it is 14."""
    max_spacing: int = 180
    """And at most so many. In the largest code it is 170."""
    neighbours: int = 8
    """How many of the nearest such patterns are tried with each."""
    max_stretch: float = 0.9
    """The largest logarithm of the ratio of a code's sides."""
    max_skew: float = 0.6
    """The largest cosine of the angle between them."""
    modules_per_cost: int = 50
    """So many modules of width add 1 to a candidate's cost, so that small triangles go first."""
    min_module: int = 3
    """A patch is decoded at its own scale if a module has at least so many pixels."""
    max_module: int = 8
    """And at most so many."""
    scaled_module: float = 4.0
    """Otherwise it is scaled so that a module has so many."""
    threshold_radius: int = 3
    """The radius of the threshold's window for ZBar, in modules."""
    threshold_offset: int = 2
    """Its offset in grey levels: the 0.008 of McCann et al."""
    min_correlation: float = 0.4
    """How well the fixed patterns must match before a code is sampled module by module."""
    sharpening: float = 0.3
    """The share of each neighbouring module's grey that is then taken off."""


_P = QrReaderParams()


class _CodeCandidate(NamedTuple):
    """Three finder patterns: the top left, top right and bottom left of what may be a code."""

    cost: float
    """Lower for a likelier code: small, square and with patterns of one size."""
    points: tuple[complex, complex, complex]
    module: float

    @property
    def cells(self) -> float:
        origin, right, down = self.points
        return (abs(right - origin) + abs(down - origin)) / 2 / self.module + FINDER

    def outline(self, cells: float, margin: float = 0.0) -> Floats:
        """The four corners of a code so many modules wide, with a margin in modules."""
        origin, right, down = self.points
        across, along = (right - origin) / (cells - FINDER), (down - origin) / (cells - FINDER)
        near, far = -FINDER / 2 - margin, cells - FINDER / 2 + margin
        square = ((near, near), (far, near), (far, far), (near, far))
        corners = [origin + u * across + v * along for u, v in square]
        return np.array([(corner.real, corner.imag) for corner in corners])


def read_codes(
    image: Bytes,
    finders: Floats,
    attempts: int,
    known: Sequence[Sighting] = (),
    creased: bool = False,
) -> list[Sighting]:
    """The codes at ``finders`` that are not yet known. It gives up after ``attempts`` failures.

    With ``creased`` it goes on to try each as a bent sheet, which is slow.
    """
    found: list[Sighting] = []
    for candidate in sorted(_candidates(finders), key=lambda each: each.cost):
        seen = (*known, *found)
        if any(each.covers(p.real, p.imag) for each in seen for p in candidate.points):
            continue
        before = len(found)
        for code in _decode(image, candidate, creased):
            if is_new(code.corners.mean(axis=0), (*known, *found)):
                found.append(refine_corners(image, code, candidate.cells))
        attempts -= len(found) == before
        if not attempts:
            break
    return found


def _candidates(finders: Floats) -> Iterator[_CodeCandidate]:
    """Each three finder patterns that could be the corners of one code."""
    patterns = [(complex(x, y), module) for x, y, module in finders.tolist()]
    for origin, module in patterns:
        alike = [
            (point - origin, size)
            for point, size in patterns
            if _P.min_size_ratio < size / module < _P.max_size_ratio
            and _P.min_spacing * module < abs(point - origin) < _P.max_spacing * module
        ]
        alike.sort(key=lambda other: abs(other[0]))
        for (right, first), (down, second) in combinations(alike[: _P.neighbours], 2):
            if (down / right).imag < 0:
                right, down = down, right
            ratio = down / right
            stretch, skew = abs(math.log(abs(ratio))), abs(ratio.real) / abs(ratio)
            if stretch < _P.max_stretch and skew < _P.max_skew:
                # Finder patterns were measured along rows and columns, not along their sides.
                slant = sum(max(abs(v.real), abs(v.imag)) / abs(v) for v in (right, down)) / 2
                size = slant * (module + first + second) / 3
                spread = math.log(max(module, first, second) / min(module, first, second))
                cost = stretch + skew + spread + abs(right) / size / _P.modules_per_cost
                yield _CodeCandidate(cost, (origin, origin + right, origin + down), size)


def _decode(image: Bytes, candidate: _CodeCandidate, creased: bool) -> list[Decoded]:
    """zxing-cpp first, as it is the quicker. The rest is for glare, blur and small modules."""
    # The margin allows for perspective, which three finder patterns do not show.
    outline = candidate.outline(candidate.cells, margin=2 + candidate.cells / 10)
    left, top = origin = np.maximum(outline.min(axis=0), 0).astype(int)
    right, bottom = outline.max(axis=0).astype(int) + 2
    module = candidate.module
    scale = 1.0 if _P.min_module <= module <= _P.max_module else _P.scaled_module / module
    patch = np.ascontiguousarray(resized(image[top:bottom, left:right], scale))
    radius = round(_P.threshold_radius * module * scale)
    found = with_zxing(patch)
    if not found and (redrawn := _by_lattice(image, candidate, creased)):
        return redrawn
    found = found or with_zbar(threshold(patch, radius, _P.threshold_offset))
    return [Decoded(text, unscaled(corners, scale) + origin) for text, corners in found]


def _by_lattice(image: Bytes, candidate: _CodeCandidate, creased: bool) -> list[Decoded]:
    """Fit the grid of modules to the picture, and decode what is sampled on it."""
    best, cells = max(
        (match(image, candidate.outline(n), n), n) for n in sizes_near(candidate.cells)
    )
    corners = candidate.outline(cells)
    if best < _P.min_correlation or math.isinf(align(image, corners, cells)):
        return []
    found = _redraw(_lattice.sample(image, corners, cells, 1), corners)
    for start in (corners, candidate.outline(cells)) if creased else ():
        found = found or _redraw(flattened(image, start, cells), start)
    return found


def _redraw(greys: Floats, corners: Floats) -> list[Decoded]:
    """Threshold module by module, and decode a clean copy."""
    greys = unblurred(greys, _P.sharpening)[1:-1, 1:-1]
    cells = len(greys)
    modules = threshold((greys / 2 + 64).clip(0, 255).astype(np.uint8), 4, 0)
    # Three pixels a module, inside a quiet zone of two modules.
    clean = np.full((3 * cells + 12, 3 * cells + 12), 255, np.uint8)
    clean[6:-6, 6:-6] = modules.repeat(3, axis=0).repeat(3, axis=1)
    return [Decoded(code.text, corners) for code in with_zxing(clean)]


def refine_corners(image: Bytes, code: Decoded, cells: float | None = None) -> Sighting:
    """Take a decoder's corners to a fraction of a pixel. ``cells`` is a guess at its width."""
    rough = np.ascontiguousarray(code.corners)
    sizes = sizes_near(cells) if cells else SIZES
    across = max(sizes, key=lambda n: abs(match(image, rough, n)))
    module = float(np.hypot(*(rough[2] - rough[0]))) / math.sqrt(2) / across
    corners = rough.copy()
    error = align(image, corners, across)
    if error < module / 3 and np.abs(corners - rough).max() < 3 * module:
        if is_transposed(image, corners, across):
            corners = corners[[0, 3, 2, 1]]
        return Sighting(corners, error, code.text)
    return Sighting(rough, max(module / 2, 1.0), code.text)
