"""ROS map_server maps, read by the rules of Nav2's ``map_io.cpp``."""

import os
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from .._common.errors import WaypostError
from .._common.files import read_bytes, read_text, write_atomic
from .._common.geometry import Bytes
from .grid import FREE, OCCUPIED, UNKNOWN, Grid
from .header import HEADER_LIMIT, MapHeader, format_header, parse_header
from .image import FILE_LIMIT, MapImage, decode_image, encode_pgm

NO_VALUE = 255
"""ROS's -1, as an unsigned byte."""

_UNEXPLORED_GREY = 205
"""The grey level that map_saver writes for an unknown cell."""
_IMAGE_SUFFIXES = (".pgm", ".png", ".bmp", ".jpg", ".jpeg", ".tif", ".tiff", ".gif")


class LoadedMap(NamedTuple):
    """A map's grid, and warnings about its files."""

    grid: Grid
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Occupancy:
    """A map as ROS would publish it: the cells of ``values`` are 0 to 100, or NO_VALUE."""

    values: Grid
    header: MapHeader
    warnings: list[str]

    def trinary(self) -> Grid:
        """Graded cells are unknown, unless the map is raw and its thresholds decide them."""
        table = np.full(256, UNKNOWN, np.uint8)
        if self.header.mode == "raw":
            share = np.arange(256) / 100
            table[(share >= self.header.occupied_thresh) & (share <= 1)] = OCCUPIED
            table[share <= self.header.free_thresh] = FREE
        table[0], table[100] = FREE, OCCUPIED
        return replace(self.values, cells=look_up(table, self.values.cells))

    def counts(self) -> dict[str, int]:
        cells = self.values.cells
        named = {"free": 0, "occupied": 100, "unknown": NO_VALUE}
        counts = {name: int(np.count_nonzero(cells == value)) for name, value in named.items()}
        return counts | {"intermediate": cells.size - sum(counts.values())}


def read_map(path: Path) -> LoadedMap:
    occupancy = read_occupancy(path)
    return LoadedMap(occupancy.trinary(), occupancy.warnings)


def read_occupancy(path: Path, mask: bool = False) -> Occupancy:
    """In a ``mask``, grey does not stand for unexplored space."""
    if path.suffix.lower() in _IMAGE_SUFFIXES:
        raise WaypostError(f"{path} is an image: give the map's YAML file, which names it.")
    repairs: list[str] = []
    header = parse_header(read_text(path, HEADER_LIMIT), str(path), repairs.append)
    image = _find_image(path, header.image, repairs)
    picture = decode_image(read_bytes(image, FILE_LIMIT), str(image))
    table = _value_of_each_grey(header)
    cells = look_up(table, picture.grey[::-1])
    if picture.alpha is not None and header.mode != "raw":
        cells[picture.alpha[::-1] < 255] = NO_VALUE
    notes = repairs + ([] if mask else _threshold_warnings(header, picture, table))
    values = Grid(cells, header.resolution, header.origin)
    return Occupancy(values, header, [f"{path}: {note}." for note in notes])


def write_map(grid: Grid, path: Path) -> None:
    """Write ``path``, and a PGM beside it, as map_saver would."""
    greys = np.full(256, _UNEXPLORED_GREY, np.uint8)
    greys[FREE], greys[OCCUPIED] = 254, 0
    _write(grid, look_up(greys, grid.cells), "trinary", path)


def write_values(grid: Grid, path: Path) -> None:
    """Write cells of 0 to 100, such as a speed mask's, in raw mode."""
    _write(grid, grid.cells, "raw", path)


def look_up(table: Bytes, cells: Bytes) -> Bytes:
    """``table[cells]``, several times as fast."""
    looked_up = bytearray(np.ascontiguousarray(cells).data).translate(table.tobytes())
    return np.frombuffer(looked_up, np.uint8).reshape(cells.shape)


def _write(grid: Grid, grey: Bytes, mode: str, path: Path) -> None:
    image = path.with_suffix(".pgm")
    header = MapHeader(image.name, grid.resolution, grid.origin, False, 0.65, 0.196, mode)
    write_atomic(image, encode_pgm(grey[::-1]))
    write_atomic(path, format_header(header).encode())


def _find_image(path: Path, name: str, repairs: list[str]) -> Path:
    # os.path.isfile, unlike Path's, is false for a name that is too long or holds a NUL.
    if os.path.isfile(named := path.parent / name):  # noqa: PTH113
        return named
    if os.path.isfile(beside := path.parent / PureWindowsPath(name).name):  # noqa: PTH113
        repairs.append(f"there is no image {name!r}, so {beside.name} beside this file is used")
        return beside
    raise WaypostError(f"{path} names the image {name[:200]!r}, which does not exist.")


def _value_of_each_grey(header: MapHeader) -> Bytes:
    table = np.full(256, NO_VALUE, np.uint8)
    if header.mode == "raw":
        table[:101] = np.arange(101)
        return table
    # Single precision, as in Nav2: a grey that is right on a threshold must fall the same way.
    shade = np.arange(256, dtype=np.float32) / np.float32(255)
    occupancy = shade if header.negate else np.float32(1) - shade
    free, occupied = np.float32(header.free_thresh), np.float32(header.occupied_thresh)
    if header.mode == "scale" and occupied > free:
        graded = (occupancy - free) / (occupied - free) * np.float32(100)
        table[:] = np.floor(graded.clip(0, 100) + 0.5)
    table[occupancy >= occupied] = 100
    table[occupancy <= free] = 0
    return table


def _threshold_warnings(header: MapHeader, picture: MapImage, table: Bytes) -> list[str]:
    """Warnings about thresholds that would turn walls or unexplored cells into free space."""
    warnings = []
    if header.mode != "raw" and header.free_thresh > header.occupied_thresh:
        warnings.append("`free_thresh` is above `occupied_thresh`, so walls may be read as free")
    if table[_UNEXPLORED_GREY] == 0 and not header.negate:
        if count := _count_opaque(picture, picture.grey == _UNEXPLORED_GREY):
            warnings.append(
                f"`free_thresh` {header.free_thresh:g} turns {count:,} unexplored cells "
                "(grey 205) into free space; set it to 0.196 to keep them unknown"
            )
    elif table[_UNEXPLORED_GREY + 1] == 0 and not header.negate:
        # The usual threshold leaves no margin: 205 is unknown, and 206 is free.
        drifted = (picture.grey > _UNEXPLORED_GREY) & (picture.grey <= _UNEXPLORED_GREY + 10)
        if (count := _count_opaque(picture, drifted)) > (
            0 if picture.lossy else drifted.size // 50
        ):
            warnings.append(
                f"{count:,} cells are a little lighter than unexplored grey (205), as after JPEG "
                "or an editor, and are read as free; set `free_thresh` to 0.1 to keep them unknown"
            )
    return warnings


def _count_opaque(picture: MapImage, chosen: "np.typing.NDArray[np.bool_]") -> int:
    if picture.alpha is not None:
        chosen &= picture.alpha == 255
    return int(np.count_nonzero(chosen))
