"""The patterns that every QR code has, and what they tell of one in a picture."""

import math
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from ..._common.geometry import Bytes, Floats
from ...ext import _lattice

FINDER = 7
"""Modules across a finder pattern (ISO/IEC 18004)."""
SIZES = range(21, 178, 4)
"""Modules across a code of each version, from 1 to 40."""

_Indices: TypeAlias = np.ndarray[Any, np.dtype[np.intp]]

# The two copies of the 15 format bits, from the most significant.
_FORMAT_ROWS = (*[8] * 8, 7, 5, 4, 3, 2, 1, 0, *range(-1, -8, -1), *[8] * 8)
_FORMAT_COLUMNS = (0, 1, 2, 3, 4, 5, 7, *[8] * 15, *range(-8, 0))


def align(image: Bytes, corners: Floats, cells: int) -> float:
    """Move ``corners`` onto the code's edges, and return their standard error in pixels.

    The finder patterns go first: the fourth corner was only guessed from them. A step in grey
    counts as an edge from 0.6 of the modules' standard deviation.
    """
    contrast = 0.6 * float(_lattice.sample(image, corners, cells).std())
    _lattice.align(image, corners, cells, contrast, 3, FINDER)
    return _lattice.align(image, corners, cells, contrast, 6)


def sizes_near(cells: float) -> list[int]:
    """The sizes worth trying for an estimated width: more for a large code, whose estimate is
    worse."""
    return sorted(SIZES, key=lambda size: abs(size - cells))[: 3 + int(cells) // 30]


def match(image: Bytes, corners: Floats, cells: int) -> float:
    """The correlation of the picture with what every code of this size has in common."""
    places, expected = _fixed_modules(cells)
    greys = _lattice.sample(image, corners, cells).take(places)
    greys -= greys.sum() / len(greys)
    return float(greys @ expected) / (math.sqrt(greys @ greys) + 1e-9)


@cache
def _fixed_modules(cells: int) -> tuple[_Indices, Floats]:
    """Where the finder and timing patterns are, and their greys scaled for correlation."""
    white = np.full((cells, cells), np.nan)
    white[6, :] = white[:, 6] = np.arange(cells) % 2
    ring = np.abs(np.mgrid[-3:5, -3:5]).max(axis=0)
    finder = (ring == 2) | (ring == 4)
    white[:8, :8], white[:8, -8:], white[-8:, :8] = finder, finder[:, ::-1], finder[::-1]
    places = np.flatnonzero(~np.isnan(white))
    expected = white.take(places) - np.nanmean(white)
    return places, expected / np.linalg.norm(expected)


def is_transposed(image: Bytes, corners: Floats, cells: int) -> bool:
    """Whether the format bits read better with rows and columns exchanged, as in a reflection.

    The decoders read such a code too, but do not say so.
    """
    greys = _lattice.sample(image, corners, cells)
    greys = (greys.mean() - greys) * np.sign(match(image, corners, cells))
    direct, exchanged = greys[_FORMAT_ROWS, _FORMAT_COLUMNS], greys[_FORMAT_COLUMNS, _FORMAT_ROWS]
    return bool((_formats() @ exchanged).max() > (_formats() @ direct).max())


@cache
def _formats() -> Floats:
    """The 32 masked BCH(15, 5) words, each twice over, with 1 for black and -1 for white."""
    words = []
    for data in range(32):
        remainder = data
        for _ in range(10):
            remainder = remainder << 1 ^ (remainder >> 9) * 0x537
        words.append([2.0 * int(bit) - 1 for bit in f"{(data << 10 | remainder) ^ 0x5412:015b}"])
    return np.tile(words, 2)
