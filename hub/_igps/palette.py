"""Compiles the robots' colours into one look-up table that classifies a pixel for all of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..._common.geometry import Bytes, Floats
from ..._protocol.pattern import Color, ColorName, IgpsSettings
from ...ext import _colors

MOST_ROBOTS = 100
"""Robots that a unit looks for. Each has two colours, and a colour's class must fit in a byte."""

NAMED_HUES: dict[ColorName, tuple[float, float]] = {
    "red": (340, 14),
    "orange": (14, 40),
    "yellow": (40, 75),
    "green": (85, 160),
    "cyan": (165, 200),
    "blue": (205, 252),
    "violet": (255, 290),
    "magenta": (292, 338),
}
"""The range of hue, in degrees, of each colour that can be given by name."""

_CELLS = 64**3
"""Entries in the table: the kernel indexes it by the top six bits of blue, green and red."""


class PaletteParams(NamedTuple):
    """The colour model. The three errors widen a learnt colour by what one picture cannot show. The
    values were chosen by judgement, and are checked by ``make bench-igps-light``."""

    gate: float = 3.0
    """The Mahalanobis distance within which a pixel has a colour."""
    merge_share: float = 0.3
    """Two colours count as one if they share more than this part of the smaller's cells."""
    balance_error: float = 0.03
    """The standard deviation of chromaticity due to another camera's white balance."""
    glare_error: float = 0.15
    """The standard deviation of saturation due to glare, as a share of the saturation."""
    noise: float = 2.5
    """The standard deviation of the sensor's noise, in grey levels."""
    clipped: int = 248
    """The grey level from which a channel may be saturated."""
    overexposures: tuple[float, ...] = (1.15, 1.35, 1.6)
    """The factors by which a saturated channel is tried higher."""


_P = PaletteParams()


class _ColorRegion(NamedTuple):
    """The table's cells that match a colour: as indices with distances, and as a bit set."""

    cells: np.ndarray[Any, np.dtype[np.int32]]
    distances: Floats
    bits: int


@dataclass(frozen=True, eq=False)
class Palette:
    """The class of each table cell (0 for none), and which robots can be found with it."""

    table: Bytes
    classes: dict[str, tuple[int, int]]
    """The front and rear classes of each robot that can be told from all others."""
    refused: dict[str, str]
    """Why each of the other robots cannot be located."""


def chromaticity(bgr: Floats) -> Floats:
    """N x 3 colours as N x 2 points that brightness does not move.

    Grey is at the origin, and pure red, green and blue lie round it at distance 1, red along the
    first axis.
    """
    b, g, r = bgr.T
    opponents = np.stack((r - (g + b) / 2, (g - b) * 0.75**0.5), axis=1)
    points: Floats = opponents / np.maximum(b + g + r, 1)[:, None]
    return points


def hsv(bgr: Floats) -> tuple[Floats, Floats, Floats]:
    """Hue in degrees; saturation and value from 0 to 1."""
    b, g, r = bgr.T
    high = np.maximum(np.maximum(b, g), r)
    chroma = np.maximum(high - np.minimum(np.minimum(b, g), r), 1e-6)
    sixths = np.select(
        (high == r, high == g), ((g - b) / chroma, 2 + (b - r) / chroma), 4 + (r - g) / chroma
    )
    return 60 * (sixths + 6 * (sixths < 0)), chroma / np.maximum(high, 1), np.minimum(high / 255, 1)


def build_palette(patterns: Mapping[str, IgpsSettings]) -> Palette:
    """Takes some milliseconds for each colour not seen before."""
    colors = [color for pattern in patterns.values() for color in (pattern.front, pattern.rear)]
    regions = {color: _region(color) for color in colors}
    class_of = {color: number for number, color in enumerate(regions, 1)}
    for one, other in combinations(regions, 2):
        shared = (regions[one].bits & regions[other].bits).bit_count()
        if shared > _P.merge_share * min(len(regions[one].cells), len(regions[other].cells)):
            kept, gone = class_of[one], class_of[other]
            class_of = {color: kept if old == gone else old for color, old in class_of.items()}

    pairs = {name: (class_of[p.front], class_of[p.rear]) for name, p in patterns.items()}
    refused = {}
    for name, pair in pairs.items():
        pattern = patterns[name]
        # The same colours the other way round are the same pattern, turned about.
        twins = [other for other in sorted(pairs) if other != name and {*pairs[other]} == {*pair}]
        if not (regions[pattern.front].bits and regions[pattern.rear].bits):
            refused[name] = f"A colour of {name} is too grey or dark to find. Use a vivid one."
        elif pair[0] == pair[1]:
            refused[name] = f"The two colours of {name} cannot be told apart. Change one."
        elif twins:
            refused[name] = (
                f"The pattern of {name} is too like that of {' and '.join(twins[:3])}, so none "
                "of them is located. Change a colour."
            )
    usable = {name: pair for name, pair in pairs.items() if name not in refused}
    table = _table([(class_of[color], region) for color, region in regions.items()])
    return Palette(table, usable, refused)


def _table(regions: list[tuple[int, _ColorRegion]]) -> Bytes:
    """Gives each cell the class of the nearest colour whose region holds it."""
    places, bgr = _vivid_cells()
    classes = np.zeros(len(places), np.uint8)
    nearest, runner_up = np.full((2, len(places)), np.inf, np.float32)
    for number, (cells, distances, _) in regions:
        nearer = distances < nearest[cells]
        classes[cells[nearer]], nearest[cells[nearer]] = number, distances[nearer]
    for number, (cells, distances, _) in regions:
        lost = classes[cells] != number
        runner_up[cells[lost]] = np.minimum(runner_up[cells[lost]], distances[lost])
    # Overexposed orange looks yellow, so a saturated cell near two colours gets no class.
    close = np.flatnonzero(runner_up < nearest + 1)
    classes[close[(bgr[close] >= _P.clipped).any(axis=1)]] = 0
    table = np.zeros(_CELLS, np.uint8)
    table[places] = classes
    return table


@cache
def _vivid_cells() -> tuple[np.ndarray[Any, np.dtype[np.int32]], Floats]:
    """The table's cells that the kernel looks at, and the colour in the middle of each."""
    vivid = np.empty(_CELLS, np.uint8)
    _colors.vivid(vivid)
    places = np.flatnonzero(vivid).astype(np.int32)
    levels = np.stack((places & 63, places >> 6 & 63, places >> 12)).astype(np.float32)
    return places, (4 * levels + 1.5).T


@lru_cache(maxsize=2 * MOST_ROBOTS)
def _region(color: ColorName | Color) -> _ColorRegion:
    if isinstance(color, str):
        color = Color(hue=NAMED_HUES[color])
    distance = _hsv_distance if color.hue else mahalanobis
    bgr = _vivid_cells()[1]
    distances = distance(color, bgr)
    # A channel at the top of its range may really have been higher.
    clipped = np.flatnonzero((bgr >= _P.clipped).any(axis=1))
    for factor in _P.overexposures:
        brighter = np.where(bgr[clipped] >= _P.clipped, factor * bgr[clipped], bgr[clipped])
        penalty = _P.gate * (factor - 1)
        distances[clipped] = np.minimum(distances[clipped], distance(color, brighter) + penalty)
    inside = distances <= _P.gate
    bits = int.from_bytes(np.packbits(inside).tobytes(), "big")
    return _ColorRegion(np.flatnonzero(inside).astype(np.int32), distances[inside], bits)


def _hsv_distance(color: Color, bgr: Floats) -> Floats:
    """Distance in hue, scaled so that its bounds lie at the gate. It is infinite outside the bounds
    of saturation and value."""
    assert color.hue is not None
    hues, (hue, saturation, value) = color.hue, hsv(bgr)
    half = (hues[1] - hues[0]) % 360 / 2
    turn = np.abs(hue - (hues[0] + half) % 360)
    distances: Floats = np.minimum(turn, 360 - turn) * (_P.gate / half)
    for channel, (low, high) in ((saturation, color.saturation), (value, color.value)):
        distances[(channel < low) | (channel > high)] = np.inf
    return distances


def mahalanobis(color: Color, bgr: Floats) -> Floats:
    """The distance of N x 3 colours from a learnt one, in standard deviations."""
    assert color.mean is not None
    (mean_a, mean_b), (aa, ab, bb) = color.mean, color.covariance
    # Noise moves a dark pixel's chromaticity further than a bright one's.
    noise = _P.noise / np.maximum(bgr[:, 0] + bgr[:, 1] + bgr[:, 2], 1)
    blur, glare = _P.balance_error**2 + 1.5 * noise**2, _P.glare_error
    var_a, var_b = blur + (aa + (glare * mean_a) ** 2), blur + (bb + (glare * mean_b) ** 2)
    both = ab + glare**2 * mean_a * mean_b
    points = chromaticity(bgr)
    a, b = points[:, 0] - mean_a, points[:, 1] - mean_b
    squared = (var_b * a * a - 2 * both * a * b + var_a * b * b) / (var_a * var_b - both * both)
    distances: Floats = np.sqrt(np.maximum(squared, 0))
    return distances
