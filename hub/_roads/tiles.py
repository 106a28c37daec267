"""The spatial index: the Earth in numbered tiles, each about 220 m square.

An ordinary B-tree on the number then serves any database, with no extension.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..._common.errors import WaypostError
from ..._common.geometry import Floats
from ..._maps.geodesy import Enu, Values, separation
from ..._maps.road_model import Pieces, distance_to_line

T = TypeVar("T")
Mask: TypeAlias = np.ndarray[Any, np.dtype[np.bool_]]

ROUTE_LIMIT = 50_000.0
"""Metres of route in one query, which bounds the number of tiles to read."""
_DEGREES = 0.002
"""A tile's height in latitude. Stored tile numbers depend on it."""
_ROWS, _COLUMNS = 90_000, 180_000
"""Tiles from pole to pole, and round the equator. Rows nearer a pole have fewer."""
_METRES_PER_DEGREE = 110_000.0
"""Less than any degree of latitude, so that a search errs on the wide side."""
_STRIDE = 100.0
"""Metres between the points of a route round which tiles are gathered: under half a tile."""


def tile_of(latitude: Values, longitude: Values) -> Values:
    row = np.minimum((np.asarray(latitude) + 90) // _DEGREES, _ROWS - 1).astype(np.int64)
    columns = _columns(row)
    return row * _COLUMNS + ((longitude + 180) / 360 * columns).astype(np.int64) % columns


def by_tile(pieces: Pieces) -> Iterator[tuple[int, Pieces]]:
    tiles = tile_of(pieces["latitude"], pieces["longitude"])
    order = np.argsort(tiles, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1):
        if len(members):
            yield int(tiles[members[0]]), pieces[members]


def tiles_near(route: Floats, radius: float) -> list[int]:
    """Every tile within ``radius`` of a line through one or more points, and perhaps a few more."""
    if len(route) > 1:
        along = np.r_[0, np.cumsum(separation(*route[:-1].T, *route[1:].T))]
        if along[-1] > ROUTE_LIMIT:
            raise WaypostError(f"The route is longer than the limit of {ROUTE_LIMIT / 1000:g} km.")
        at, radius = np.r_[0 : along[-1] : _STRIDE, along[-1]], radius + _STRIDE / 2
        columns = route[:, 0], np.unwrap(route[:, 1], period=360)
        route = np.column_stack([np.interp(at, along, column) for column in columns])
    tiles: set[int] = set()
    reach = radius / _METRES_PER_DEGREE
    for latitude, longitude in route.tolist():
        low, high = (int((latitude + side + 90) // _DEGREES) for side in (-reach, reach))
        wide = min(reach / math.cos(math.radians(min(abs(latitude) + reach, 90))), 180)
        for row in range(max(low, 0), min(high, _ROWS - 1) + 1):
            count = int(_columns(row))
            west, east = ((longitude + side + 180) / 360 * count for side in (-wide, wide))
            span = range(math.floor(west), math.floor(east) + 1)
            tiles.update(row * _COLUMNS + column % count for column in span)
    return sorted(tiles)


def within(latitude: Floats, longitude: Floats, route: Floats, radius: float) -> Mask:
    """Which of some points from ``tiles_near`` are really within ``radius`` of the route."""
    frame = Enu(*route[len(route) // 2])
    x, y = frame.flatten(latitude, longitude)
    line, mask = np.column_stack(frame.flatten(*route.T)), np.zeros(len(x), bool)
    for start in range(0, max(len(line) - 1, 1), 16):
        part = line[start : start + 17]
        (west, south), (east, north) = part.min(axis=0) - radius, part.max(axis=0) + radius
        near = np.flatnonzero((west <= x) & (x <= east) & (south <= y) & (y <= north))
        mask[near] |= distance_to_line(x[near], y[near], part) <= radius
    return mask


def chunks(items: Sequence[T]) -> Iterator[Sequence[T]]:
    """Slices that are short enough for one ``IN`` clause."""
    return (items[start : start + 500] for start in range(0, len(items), 500))


def _columns(row: Values) -> Values:
    return np.ceil(_COLUMNS * np.cos(np.radians((row + 0.5) * _DEGREES - 90))).astype(np.int64)
