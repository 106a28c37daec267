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
from .sighting import Sighting, is_new, resized, unblurred
from .symbol import FINDER, SIZES, align, is_transposed, match, sizes_near

_MODULE = 4.0
"""Patches are scaled so that a module has this many pixels."""
_OFFSET = 2
"""Grey levels: the 0.008 of McCann et al."""
_NEIGHBOURS = 8


class Candidate(NamedTuple):
    """Three finder patterns: the top left, top right and bottom left of what may be a code."""

    flaw: float
    points: tuple[complex, complex, complex]
    module: float

    @property
    def cells(self) -> float:
        origin, right, down = self.points
        return (abs(right - origin) + abs(down - origin)) / 2 / self.module + FINDER

    def outline(self, cells: float, margin: float = 0.0) -> Floats:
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
    """The codes at ``finders`` that are not yet known. It gives up after so many failures.

    With ``creased`` it goes on to try each as a bent sheet, which is slow.
    """
    found: list[Sighting] = []
    for candidate in sorted(_candidates(finders), key=lambda each: each.flaw):
        seen = (*known, *found)
        if any(each.covers(p.real, p.imag) for each in seen for p in candidate.points):
            continue
        before = len(found)
        for code in _decode(image, candidate, creased):
            if is_new(code.corners.mean(axis=0), (*known, *found)):
                found.append(sharpened(image, code, candidate.cells))
        attempts -= len(found) == before
        if not attempts:
            break
    return found


def _candidates(finders: Floats) -> Iterator[Candidate]:
    patterns = [(complex(x, y), module) for x, y, module in finders.tolist()]
    for origin, module in patterns:
        alike = [
            (point - origin, size)
            for point, size in patterns
            if 0.6 < size / module < 1.67 and 6 * module < abs(point - origin) < 180 * module
        ]
        alike.sort(key=lambda other: abs(other[0]))
        for (right, first), (down, second) in combinations(alike[:_NEIGHBOURS], 2):
            if (down / right).imag < 0:
                right, down = down, right
            ratio = down / right
            stretch, skew = abs(math.log(abs(ratio))), abs(ratio.real) / abs(ratio)
            if stretch < 0.9 and skew < 0.6:
                # Finder patterns were measured along rows and columns, not along their sides.
                slant = sum(max(abs(v.real), abs(v.imag)) / abs(v) for v in (right, down)) / 2
                size = slant * (module + first + second) / 3
                spread = math.log(max(module, first, second) / min(module, first, second))
                flaw = stretch + skew + spread + abs(right) / size / 50
                yield Candidate(flaw, (origin, origin + right, origin + down), size)


def _decode(image: Bytes, candidate: Candidate, creased: bool) -> list[Decoded]:
    """zxing-cpp first, as it is the quicker. The rest is for glare, blur and small modules."""
    outline = candidate.outline(candidate.cells, margin=2 + candidate.cells / 10)
    left, top = origin = np.maximum(outline.min(axis=0), 0).astype(int)
    right, bottom = outline.max(axis=0).astype(int) + 2
    scale = 1.0 if 3 <= candidate.module <= 8 else _MODULE / candidate.module
    patch = np.ascontiguousarray(resized(image[top:bottom, left:right], scale))
    radius = round(3 * candidate.module * scale)
    found = with_zxing(patch)
    if not found and (redrawn := _by_lattice(image, candidate, creased)):
        return redrawn
    found = found or with_zbar(threshold(patch, radius, _OFFSET))
    return [Decoded(text, (corners + 0.5) / scale - 0.5 + origin) for text, corners in found]


def _by_lattice(image: Bytes, candidate: Candidate, creased: bool) -> list[Decoded]:
    best, cells = max(
        (match(image, candidate.outline(n), n), n) for n in sizes_near(candidate.cells)
    )
    corners = candidate.outline(cells)
    if best < 0.4 or math.isinf(align(image, corners, cells)):
        return []
    found = _redraw(_lattice.sample(image, corners, cells, 1), corners)
    for start in (corners, candidate.outline(cells)) if creased else ():
        found = found or _redraw(flattened(image, start, cells), start)
    return found


def _redraw(greys: Floats, corners: Floats) -> list[Decoded]:
    """Threshold module by module, and decode a clean copy."""
    greys = unblurred(greys, 0.3)[1:-1, 1:-1]
    cells = len(greys)
    modules = threshold((greys / 2 + 64).clip(0, 255).astype(np.uint8), 4, 0)
    clean = np.full((3 * cells + 12, 3 * cells + 12), 255, np.uint8)
    clean[6:-6, 6:-6] = modules.repeat(3, axis=0).repeat(3, axis=1)
    return [Decoded(code.text, corners) for code in with_zxing(clean)]


def sharpened(image: Bytes, code: Decoded, cells: float | None = None) -> Sighting:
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
