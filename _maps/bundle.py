"""A sub-map and its masks as the bytes that the hub stores and robots cache.

A line of JSON describes the layers, and their cells follow in one zlib stream. So a robot needs
no image library, and knows what a map will unpack to before it unpacks any of it.
"""

import zlib
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta, Struct

from .._common.errors import WaypostError
from .._common.geometry import Pose
from .._common.schema import Coordinate, parse_json
from .blob import BLOB_LIMIT
from .grid import OCCUPIED, UNKNOWN, Grid, SiteMap, SpeedMask
from .image import MAX_CELLS, MAX_SIDE

_HEADER_LIMIT = 4096
"""Bytes in the line of JSON, which really has a few hundred."""


class _Layer(Struct):
    """The size and placement of one grid."""

    width: Annotated[int, Meta(ge=1, le=MAX_SIDE)]
    height: Annotated[int, Meta(ge=1, le=MAX_SIDE)]
    resolution: Annotated[float, Meta(ge=0.001, le=100)]
    origin: tuple[Coordinate, Coordinate, Coordinate]


class _BundleHeader(Struct):
    """A bundle's first line. ``speed`` is the speed mask's base, multiplier and ``percent``."""

    version: Literal[1]
    layers: tuple[_Layer, _Layer | None, _Layer | None]
    """The map, the keep-out mask and the speed mask."""
    speed: tuple[float, float, bool] | None


def pack(site_map: SiteMap) -> bytes:
    def describe(grid: Grid) -> _Layer:
        x, y, yaw = map(float, grid.origin)
        return _Layer(grid.width, grid.height, float(grid.resolution), (x, y, yaw))

    keepout, speed = site_map.keepout, site_map.speed
    masks = (describe(keepout) if keepout else None, describe(speed.grid) if speed else None)
    scale = (float(speed.base), float(speed.multiplier), speed.percent) if speed else None
    header = _BundleHeader(1, (describe(site_map.grid), *masks), scale)
    grids = (site_map.grid, keepout, speed.grid if speed else None)
    cells = b"".join(grid.cells.tobytes() for grid in grids if grid)
    data = msgspec.json.encode(header) + b"\n" + zlib.compress(cells)
    if len(data) > BLOB_LIMIT:
        raise WaypostError(
            f"Map {site_map.name} packs to more than the limit of {BLOB_LIMIT:,} bytes."
        )
    return data


def unpack(data: bytes, name: str, max_cells: int = MAX_CELLS) -> SiteMap:
    head, _, rest = data.partition(b"\n")
    try:
        header = parse_json(head, _BundleHeader, _HEADER_LIMIT)
    except WaypostError as error:
        raise WaypostError(f"Map {name} is damaged, or in a newer format. {error}") from error
    stream = zlib.decompressobj()

    def read(layer: _Layer, highest: int) -> Grid:
        nonlocal rest
        if (count := layer.width * layer.height) > max_cells:
            raise WaypostError(
                f"Map {name} would unpack to {count:,} cells; the limit is {max_cells:,}."
            )
        cells = np.frombuffer(stream.decompress(rest, count), np.uint8)
        rest = stream.unconsumed_tail
        if len(cells) < count or cells.max() > highest:
            raise zlib.error
        shape = (layer.height, layer.width)
        return Grid(cells.reshape(shape).copy(), layer.resolution, Pose(*layer.origin))

    try:
        grid = read(header.layers[0], UNKNOWN)
        keepout = read(header.layers[1], OCCUPIED) if header.layers[1] else None
        speed = read(header.layers[2], 100) if header.layers[2] else None
        if stream.decompress(rest, 1) or not stream.eof:
            raise zlib.error
    except zlib.error:
        raise WaypostError(f"Map {name} is damaged: its cells do not match its header.") from None
    limits = SpeedMask(speed, *header.speed) if speed and header.speed else None
    return SiteMap(name, grid, keepout, limits)
