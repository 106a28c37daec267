"""The two QR decoders, behind one signature: text, and corners from the code's own top left."""

from contextlib import ExitStack
from ctypes import c_void_p, string_at
from typing import Any, NamedTuple

import numpy as np
import zxingcpp

from ..._common.errors import WaypostError
from ..._common.geometry import Bytes, Floats

try:
    from pyzbar import wrapper as zbar
except ModuleNotFoundError:
    raise
except ImportError as error:
    raise WaypostError("Reading QR codes needs ZBar: `sudo apt install libzbar0`.") from error

_QR: Any = zxingcpp.BarcodeFormat.QRCode
_GREY = int.from_bytes(b"Y800", "little")
_BINARY = 4
"""ZBAR_CFG_BINARY, which pyzbar has no name for. Without it ZBar garbles UTF-8."""


class Decoded(NamedTuple):
    """A code's text, and its four corners in pixels."""

    text: str
    corners: Floats


def with_zxing(image: Bytes, thorough: bool = False) -> list[Decoded]:
    found = []
    for code in zxingcpp.read_barcodes(
        image,
        formats=_QR,
        try_rotate=False,
        try_downscale=thorough,
        text_mode=zxingcpp.TextMode.Plain,
    ):
        at = code.position
        points = (at.top_left, at.top_right, at.bottom_right, at.bottom_left)
        found.append(Decoded(code.text, np.array([(p.x - 0.5, p.y - 0.5) for p in points])))
    return found


def with_zbar(image: Bytes) -> list[Decoded]:
    """Through pyzbar's bindings, since its ``decode`` loses the order of the corners."""
    image = np.ascontiguousarray(image)
    with ExitStack() as stack:
        scanner = zbar.zbar_image_scanner_create()
        stack.callback(zbar.zbar_image_scanner_destroy, scanner)
        picture = zbar.zbar_image_create()
        stack.callback(zbar.zbar_image_destroy, picture)
        configure = zbar.zbar_image_scanner_set_config
        configure(scanner, zbar.ZBarSymbol.NONE, zbar.ZBarConfig.CFG_ENABLE, 0)
        configure(scanner, zbar.ZBarSymbol.QRCODE, zbar.ZBarConfig.CFG_ENABLE, 1)
        configure(scanner, zbar.ZBarSymbol.QRCODE, _BINARY, 1)
        zbar.zbar_image_set_format(picture, _GREY)
        zbar.zbar_image_set_size(picture, image.shape[1], image.shape[0])
        zbar.zbar_image_set_data(picture, c_void_p(image.ctypes.data), image.size, None)
        zbar.zbar_scan_image(scanner, picture)
        found = []
        symbol = zbar.zbar_image_first_symbol(picture)
        while symbol:
            length = zbar.zbar_symbol_get_data_length(symbol)
            corners = [
                (zbar.zbar_symbol_get_loc_x(symbol, i), zbar.zbar_symbol_get_loc_y(symbol, i))
                for i in (0, 3, 2, 1)
            ]
            if zbar.zbar_symbol_get_loc_size(symbol) == 4:
                data = string_at(zbar.zbar_symbol_get_data(symbol), length)
                found.append(Decoded(_text(data), np.array(corners, float)))
            symbol = zbar.zbar_symbol_next(symbol)
        return found


def _text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")
