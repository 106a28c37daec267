"""A portal tag: a marker and, to its right, a QR code of the same size with one line of text.

The tag's pose is that of the marker's centre, with the yaw at which it faces out of the wall.
"""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from .._common.errors import WaypostError
from .._common.schema import check_name

CODE_OFFSET = 1.5
"""From the marker's centre to the QR code's, in side lengths."""

_SERVER = re.compile(r"[A-Za-z0-9\[][A-Za-z0-9.:_\]-]{0,99}")
_WORDS = re.compile(r"\w([\w .'-]{0,62}[\w.])?")


class TagLine(NamedTuple):
    """The text of a portal tag's QR code: the server, the building's code and the sub-map's."""

    server: str
    building: str
    map: str

    @classmethod
    def parse(cls, text: str) -> TagLine:
        fields = [field.strip() for field in text.split(",")]
        if len(fields) != 4:
            raise WaypostError(f"{text[:80]!r} is not `server, zip code, address, map code`.")
        server, zip_code, address, map_code = fields
        if not _SERVER.fullmatch(server):
            raise WaypostError(f"{server[:80]!r} cannot be a server: use a host name or address.")
        return cls(server, building_code(zip_code, address), check_name(map_code, "a map code"))

    def __str__(self) -> str:
        return ", ".join((self.server, *self.building.split("/"), self.map))


def building_code(zip_code: str, address: str) -> str:
    parts = [unicodedata.normalize("NFC", part) for part in (zip_code, address)]
    for part, what in zip(parts, ("a zip code", "an address"), strict=True):
        if not _WORDS.fullmatch(part):
            raise WaypostError(
                f"{part[:80]!r} cannot be {what}: use up to 64 letters, digits, spaces and _ . ' -"
                ", starting with a letter or digit."
            )
    return "/".join(parts)


def check_building(code: str) -> str:
    zip_code, slash, address = code.partition("/")
    if not slash:
        raise WaypostError(f"{code[:80]!r} cannot be a building code: use ZIP/ADDRESS.")
    return building_code(zip_code, address)
