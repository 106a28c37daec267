"""Terrain models: GeoTIFF, SRTM tiles and ESRI ASCII grids."""

import io
import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyproj

from ..._common.errors import WaypostError
from ..._common.files import cause, decode, read_text
from ..._common.geometry import Floats
from .files import read_unpacked

MAX_CELLS = 1 << 27
"""Cells in a GeoTIFF, which take 512 MB as floats."""
_FILE_LIMIT = 1 << 30
"""Bytes, unpacked: enough for that many cells as doubles."""
# GeoTIFF's tags and GDAL's for "no data"; then its keys, and the code for a custom system.
_SCALE, _TIE_POINT, _GEO_KEYS, _NO_DATA = 33550, 33922, 34735, 42113
_RASTER_TYPE, _GEOGRAPHIC, _PROJECTED, _USER_DEFINED = 1025, 2048, 3072, 32767


class _Raster(NamedTuple):
    """Rows run from north to south; ``x`` and ``y`` are of the first cell's centre."""

    heights: Floats
    x: float
    y: float
    width: float
    height: float
    crs: str | None


class ElevationModel:
    """Heights by bilinear interpolation, from the first of the files that has them."""

    def __init__(self, paths: Sequence[Path], crs: str | None = None) -> None:
        """``crs`` overrides the files' own coordinate systems."""
        self._tiles = []
        for path in paths:
            raster = _read(path)
            if not (system := crs or raster.crs):
                raise WaypostError(
                    f"{path} does not name its coordinate system: give it, as in"
                    " --terrain-crs EPSG:25832."
                )
            try:
                project = pyproj.Transformer.from_crs("EPSG:4326", system, always_xy=True)
            except pyproj.exceptions.ProjError as error:
                raise WaypostError(f"{system[:80]!r} is not a known coordinate system.") from error
            self._tiles.append((raster, project))

    def __call__(self, latitude: Floats, longitude: Floats) -> Floats:
        heights = np.full(len(latitude), math.nan)
        for raster, project in self._tiles:
            found = _sample(raster, *project.transform(longitude, latitude))
            heights = np.where(np.isnan(heights), found, heights)
        return heights


@np.errstate(over="ignore", invalid="ignore")
def _sample(raster: _Raster, x: Floats, y: Floats) -> Floats:
    rows, columns = raster.heights.shape
    u, v = (x - raster.x) / raster.width, (raster.y - y) / raster.height
    inside = (u >= -0.5) & (u <= columns - 0.5) & (v >= -0.5) & (v <= rows - 0.5)
    u, v = np.where(inside, u, 0).clip(0, columns - 1), np.where(inside, v, 0).clip(0, rows - 1)
    left, top = np.minimum(u.astype(int), columns - 2), np.minimum(v.astype(int), rows - 2)
    u, v, cells = u - left, v - top, raster.heights
    upper = (1 - u) * cells[top, left] + u * cells[top, left + 1]
    lower = (1 - u) * cells[top + 1, left] + u * cells[top + 1, left + 1]
    return np.where(inside, (1 - v) * upper + v * lower, math.nan)


@np.errstate(over="ignore")  # "No data" is often the lowest number that a double can hold.
def _read(path: Path) -> _Raster:
    data = read_unpacked(path, _FILE_LIMIT)
    try:
        if ".hgt" in path.name.lower():
            raster = _srtm(path, data)
        elif data[:4] in (b"II*\0", b"MM\0*", b"II+\0"):
            raster = _geotiff(path, data)
        else:
            raster = _ascii_grid(path, decode(data))
    except (OSError, ValueError, KeyError, IndexError, TypeError, OverflowError) as error:
        raise WaypostError(f"{path} is a damaged terrain model: {cause(error)[:200]}.") from error
    cells = raster.heights
    if cells.ndim != 2 or min(cells.shape) < 2 or not (raster.width > 0 and raster.height > 0):
        raise WaypostError(f"{path} must hold one band of heights, at least 2 x 2, north up.")
    cells[~((cells > -1000) & (cells < 10_000))] = math.nan
    return raster


def _srtm(path: Path, data: bytes) -> _Raster:
    corner = re.match(r"([NS])(\d\d)([EW])(\d{3})", path.name.upper())
    side = math.isqrt(len(data) // 2)
    if not corner or side < 2 or 2 * side * side != len(data):
        raise WaypostError(f"{path} must be square, and named after its corner, as N48E008.hgt.")
    south = int(corner[2]) * (1 if corner[1] == "N" else -1)
    west = int(corner[4]) * (1 if corner[3] == "E" else -1)
    heights = np.frombuffer(data, ">i2").reshape(side, side).astype(np.float32)
    return _Raster(heights, west, south + 1, 1 / (side - 1), 1 / (side - 1), "EPSG:4326")


def _geotiff(path: Path, data: bytes) -> _Raster:
    from PIL.TiffImagePlugin import TiffImageFile

    try:
        with warnings.catch_warnings(action="ignore"), TiffImageFile(io.BytesIO(data)) as image:
            tags = dict(image.tag_v2)
            if image.width * image.height > MAX_CELLS:
                raise WaypostError(f"{path} has more than {MAX_CELLS:,} cells: crop it.")
            heights = np.array(image, np.float32)
    except SyntaxError as error:
        raise ValueError(f"{error}; save it as 32-bit floats or 16-bit integers") from error
    if _SCALE not in tags or _TIE_POINT not in tags:
        raise WaypostError(f"{path} is a TIFF without a position: export it as GeoTIFF, north up.")
    directory = tags.get(_GEO_KEYS, ())
    keys = dict(zip(directory[4::4], directory[7::4], strict=False))
    code = keys.get(_PROJECTED) or keys.get(_GEOGRAPHIC, _USER_DEFINED)
    if _NO_DATA in tags:
        heights[heights == float(tags[_NO_DATA])] = math.nan
    (width, height, *_), (column, row, _, x, y, *_) = tags[_SCALE], tags[_TIE_POINT]
    centre = 0.0 if keys.get(_RASTER_TYPE) == 2 else 0.5
    x, y = x + (centre - column) * width, y - (centre - row) * height
    return _Raster(heights, x, y, width, height, None if code == _USER_DEFINED else f"EPSG:{code}")


def _ascii_grid(path: Path, text: str) -> _Raster:
    head = re.match(r"(?:\s*[A-Za-z_]{5,}[ \t]+\S+){1,16}", text)
    words = head[0].lower().split() if head else []
    if not head or "ncols" not in words:
        raise WaypostError(f"{path} is not a GeoTIFF, an SRTM .hgt tile or an ESRI ASCII grid.")
    keys = dict(zip(words[::2], map(float, words[1::2]), strict=True))
    rows, size = int(keys["nrows"]), keys["cellsize"]
    lines = [np.array(line.split(), np.float32) for line in text[head.end() :].splitlines()]
    heights = np.concatenate(lines).reshape(rows, int(keys["ncols"]))
    heights[heights == keys.get("nodata_value")] = math.nan
    x, y = (
        keys.get(f"{a}llcenter") or keys.get(f"{a}llcorner", -size / 2) + size / 2 for a in "xy"
    )
    beside = path.with_suffix(".prj")
    guess = "EPSG:4326" if size < 0.02 else None
    crs = read_text(beside) if beside.exists() else guess
    return _Raster(heights, x, y + (rows - 1) * size, size, size, crs)
