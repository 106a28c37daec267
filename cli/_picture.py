"""Reading the pictures that users give to commands."""

import io
import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from .._common.errors import WaypostError
from .._common.files import cause, read_bytes
from .._common.geometry import Bytes

_LARGEST_FILE = 128 << 20
"""Bytes, more than any camera's picture takes."""
_MAX_PIXELS = 80_000_000
"""More than a usual photograph has. A small file may unpack to far more than fits in memory."""
_FORMATS = ("PNG", "JPEG", "BMP", "PPM", "TIFF", "WEBP", "GIF")


def read_picture(path: Path, colour: bool = False) -> Bytes:
    """In grey or BGR, the right way up, and on white where it is transparent."""
    data = read_bytes(path, _LARGEST_FILE)
    too_large = WaypostError(f"{path} has more than the limit of {_MAX_PIXELS:,} pixels.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            picture: Image.Image = Image.open(io.BytesIO(data), formats=_FORMATS)
            if picture.width * picture.height > _MAX_PIXELS:
                raise too_large
            picture = ImageOps.exif_transpose(picture) or picture
            if picture.mode[0] in "IF" and not colour:
                deep = np.nan_to_num(np.asarray(picture, np.float32), posinf=0).clip(0)
                return np.asarray(deep * (255 / (float(deep.max()) or 1.0)), np.uint8)
            if picture.has_transparency_data:
                white = Image.new("RGBA", picture.size, "white")
                picture = Image.alpha_composite(white, picture.convert("RGBA"))
            if colour:
                return np.ascontiguousarray(np.asarray(picture.convert("RGB"))[..., ::-1])
            return np.array(picture.convert("L"))
    except Image.DecompressionBombError:
        raise too_large from None
    except UnidentifiedImageError:
        raise WaypostError(f"{path} is not a picture: use {', '.join(_FORMATS)}.") from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        raise WaypostError(f"{path} is damaged: {cause(error)}.") from error
