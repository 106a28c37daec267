"""A map's image as 8-bit grey. PGM, which map_saver writes, is read without loading Pillow."""

import io
import re
import warnings
from typing import NamedTuple

import numpy as np

from .._common.errors import WaypostError
from .._common.files import cause
from .._common.geometry import Bytes

MAX_CELLS = 8192 * 8192
"""Cells in a map: 410 m square at 5 cm. It bounds the memory that a small file can unpack to."""
MAX_SIDE = 32_000
"""Cells along a side: 1.6 km at 5 cm, and well within the planner's 16-bit coordinates."""
FILE_LIMIT = 2 * MAX_CELLS + 4096
"""Bytes in an image file: the largest map as a 16-bit PGM, with its header."""

_GAP = rb"(?:\s|#[^\r\n]*+)++"
_PGM_HEADER = re.compile(rb"P([25])" + (_GAP + rb"(\d{1,10})") * 3 + rb"(?:#[^\r\n]*+)?\s")
"""Netpbm's header: the kind (2 is text, 5 binary), width, height and the value of white."""
_FORMATS = ("PNG", "BMP", "JPEG", "PPM", "TIFF", "GIF")


class MapImage(NamedTuple):
    """A decoded image, top row first. ``alpha`` is None if the file has no transparency."""

    grey: Bytes
    alpha: "Bytes | None" = None
    lossy: bool = False


def decode_image(data: bytes, source: str) -> MapImage:
    """The size is checked before any pixel is unpacked."""
    if not data:
        raise WaypostError(f"{source} is empty.")
    if data.startswith((b"P2", b"P5")):
        return MapImage(_decode_pgm(data, source))
    return _decode_with_pillow(data, source)


def encode_pgm(grey: Bytes) -> bytes:
    return b"P5\n%d %d\n255\n" % (grey.shape[1], grey.shape[0]) + grey.tobytes()


def check_size(width: int, height: int, source: str) -> None:
    if width < 1 or height < 1:
        raise WaypostError(f"{source} has no cells: its size is {width} x {height}.")
    if width * height > MAX_CELLS or max(width, height) > MAX_SIDE:
        raise WaypostError(
            f"{source} would unpack to {width:,} x {height:,} cells; the limit is {MAX_CELLS:,} "
            f"in all and {MAX_SIDE:,} a side. Split the map, or use a coarser resolution."
        )


def _decode_pgm(data: bytes, source: str) -> Bytes:
    header = _PGM_HEADER.match(data)
    if not header or not 0 < int(header[4]) < 65536:
        raise WaypostError(f"{source} has a damaged or truncated PGM header.")
    width, height, white = int(header[2]), int(header[3]), int(header[4])
    check_size(width, height, source)
    count, start = width * height, header.end()
    if header[1] == b"5":
        sample = np.dtype(">u2" if white > 255 else "u1")
        if data[start - 1 : start + 1] == b"\r\n" and len(data) > start + count * sample.itemsize:
            start += 1
        held = (len(data) - start) // sample.itemsize
        samples = np.frombuffer(data, sample, min(count, held), start)
    else:
        text = re.sub(rb"#[^\r\n]*", b"", data[start:]).strip()
        if re.search(rb"[^\d\s]|\d{6}", text):
            raise WaypostError(f"{source} holds something other than grey levels.")
        samples = np.fromstring(text, np.uint32, sep=" ")[:count]
    if len(samples) < count:
        raise WaypostError(
            f"{source} is truncated: it has {len(samples):,} of its {count:,} pixels."
        )
    return _to_eight_bits(samples.reshape(height, width), white, source)


def _to_eight_bits(samples: "np.typing.NDArray[np.integer]", white: int, source: str) -> Bytes:
    if samples.max() > white or samples.min() < 0:
        raise WaypostError(f"{source} has a grey level outside its range of 0 to {white}.")
    if white == 255:
        return samples.astype(np.uint8, copy=False)
    levels = np.rint(np.arange(white + 1) * (255 / white)).astype(np.uint8)
    grey: Bytes = levels[samples]
    return grey


def _decode_with_pillow(data: bytes, source: str) -> MapImage:
    from PIL import Image, UnidentifiedImageError

    try:
        with warnings.catch_warnings(action="ignore"):
            image = Image.open(io.BytesIO(data), formats=_FORMATS)
        check_size(*image.size, source)
        if image.mode.startswith("I"):
            return MapImage(_to_eight_bits(np.asarray(image), 65535, source))
        if "A" in image.getbands() or "transparency" in image.info:
            colour = image.convert("RGBA")
            return MapImage(np.asarray(colour.convert("L")), np.asarray(colour.getchannel("A")))
        return MapImage(np.asarray(image.convert("L")), lossy=image.format == "JPEG")
    except UnidentifiedImageError:
        raise WaypostError(
            f"{source} is damaged, or is not a PGM, PNG, BMP, JPEG, TIFF or GIF image."
        ) from None
    except Image.DecompressionBombError:
        raise WaypostError(
            f"{source} would unpack beyond the limit of {MAX_CELLS:,} cells."
        ) from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        raise WaypostError(f"{source} is damaged or truncated: {cause(error)}.") from error
