"""Reference pictures on disk, with their positions from EXIF or from a table."""

import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image, ImageOps, UnidentifiedImageError

from ..._common.errors import WaypostError
from ..._common.files import cause, read_bytes
from ..._protocol.roads import PICTURE_SIDE, Point
from .files import check_degrees
from .table import POSITION, Table

EXIF_ACCURACY, TABLE_ACCURACY = 5.0, 1.0
"""Metres, where none is stated: for a camera's own GPS, and for a position listed in a table."""
SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".webp")
_FILE_LIMIT = 128 << 20
"""Bytes in a picture file: ample for an uncompressed photograph."""
_GPS, _LATITUDE, _LONGITUDE, _ERROR = 0x8825, 2, 4, 31
"""EXIF's tags for the GPS directory, and for the latitude, longitude and their error in it."""
_COLUMNS = {"file": ("filename", "image", "picture", "photo", "path"), "accuracy": ()} | POSITION


class ListedPicture(NamedTuple):
    """A picture to import, with its position and accuracy (m) if a table gave them."""

    path: Path
    source: str
    position: Point | None = None
    accuracy: float | None = None


def list_pictures(path: Path) -> Iterator[ListedPicture]:
    """The pictures at a path: one picture, a folder, or a table with file names relative to it."""
    if path.is_dir():
        for each in sorted(path.iterdir()):
            if each.suffix.lower() in SUFFIXES and each.name[0] != ".":
                yield ListedPicture(each, path.resolve().name)
    elif path.suffix.lower() in SUFFIXES:
        yield ListedPicture(path, path.name)
    else:
        for row in Table(path, _COLUMNS, ("file", "lat", "lon")):
            position, accuracy = (row.number("lat"), row.number("lon")), row.optional("accuracy")
            check_degrees(*position, row.where)
            if accuracy is not None and not 0.01 <= accuracy <= 100:
                raise WaypostError(f"{row.where}: `accuracy` must be from 0.01 to 100 m.")
            file = path.parent / row.text("file").replace("\\", "/")
            yield ListedPicture(file, path.name, position, accuracy)


def load(listed: ListedPicture, accuracy: float | None) -> tuple[bytes, Point, float]:
    """A small grey JPEG, the right way up, its position, and how accurate that is."""
    path, data, jpeg = listed.path, read_bytes(listed.path, _FILE_LIMIT), io.BytesIO()
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(io.BytesIO(data), formats=("JPEG", "PNG", "TIFF", "WEBP")) as image,
        ):
            gps = dict(image.getexif().get_ifd(_GPS))
            image.draft("L", (2 * PICTURE_SIDE, 2 * PICTURE_SIDE))
            grey = (ImageOps.exif_transpose(image) or image).convert("L")
            grey.thumbnail((PICTURE_SIDE, PICTURE_SIDE), Image.Resampling.LANCZOS)
            grey.save(jpeg, "JPEG", quality=92)
    except UnidentifiedImageError as error:
        raise WaypostError(f"{path} is not a JPEG, PNG, TIFF or WebP picture.") from error
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise WaypostError(f"Cannot read the picture {path}: {cause(error)}.") from error
    if listed.position:
        return jpeg.getvalue(), listed.position, listed.accuracy or accuracy or TABLE_ACCURACY
    try:
        position = _degrees(gps, _LATITUDE, "S"), _degrees(gps, _LONGITUDE, "W")
        stated = float(gps.get(_ERROR, EXIF_ACCURACY))
    except (KeyError, TypeError, ValueError, ZeroDivisionError):
        position = (0.0, 0.0)
    if not any(abs(value) > 0 for value in position):
        raise WaypostError(f"{path} has no position in its EXIF: list it in a table.")
    check_degrees(*position, str(path))
    stated = min(stated, 100) if stated >= 0.01 else EXIF_ACCURACY
    return jpeg.getvalue(), position, accuracy or stated


def _degrees(gps: dict[int, Any], tag: int, negative: str) -> float:
    degrees, minutes, seconds = map(float, gps[tag])
    value = degrees + minutes / 60 + seconds / 3600
    return -value if str(gps.get(tag - 1, "")).upper().startswith(negative) else value
