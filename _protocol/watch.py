"""The ``watch`` command, and what it makes a robot publish under ``watch/``.

Points are whole centimetres in a flat list: x, y, x, y...
"""

from typing import Annotated, ClassVar, Literal

from msgspec import Meta, Struct

from .._common.schema import Coordinate, NonNegative
from .commands import Command, Label

MOST_POINTS = 720
"""Points in a layer: enough to draw it, in a few kilobytes."""
MOST_LANDMARKS = 256
"""Landmarks in a layer, which keeps it within the size limit of a message."""
CHUNK = 32 << 10
"""Bytes of a map in one message: few enough not to hold up poses on a slow link."""
MAP_LIMIT = 32 << 20
"""Bytes in a packed map, as for one that the hub stores."""

Layer = Literal["scan", "path", "obstacles", "landmarks"]
Points = Annotated[
    list[Annotated[int, Meta(ge=-(10**9), le=10**9)]], Meta(max_length=2 * MOST_POINTS)
]


class Watch(Command, frozen=True, tag="watch"):
    """Publish these layers for so many seconds and, once, the map from byte ``map_from`` on."""

    layers: frozenset[Layer] = frozenset()
    seconds: Annotated[float, Meta(gt=0, le=30)] = 5.0
    map_from: Annotated[int, Meta(ge=0, le=MAP_LIMIT)] | None = None

    lasting: ClassVar[bool] = False


class ScanLayer(Struct, frozen=True):
    """The points are in the robot's frame, and ``pose`` is where that was, if it knows."""

    map: Label | None
    points: Points
    pose: tuple[Coordinate, Coordinate, Coordinate] | None
    radius: NonNegative
    version: Literal[1] = 1


class PointsLayer(Struct, frozen=True):
    """What is left of the path, or the obstacles that the map does not show."""

    map: Label | None
    points: Points
    version: Literal[1] = 1


class SeenLandmark(Struct, frozen=True):
    """Where a code says that it hangs, and the seconds since it was seen."""

    text: Label
    x: Coordinate
    y: Coordinate
    age: float


class LandmarksLayer(Struct, frozen=True):
    """The codes that the robot has seen on this map while it was watched."""

    map: Label | None
    landmarks: Annotated[list[SeenLandmark], Meta(max_length=MOST_LANDMARKS)]
    version: Literal[1] = 1


class MapChunk(Struct, frozen=True):
    """A part of the map and masks, packed as the hub stores them. The first has the places."""

    map: Label
    sha256: Label
    size: Annotated[int, Meta(ge=1, le=MAP_LIMIT)]
    offset: int
    data: bytes
    places: dict[str, tuple[Coordinate, Coordinate]] = {}
    version: Literal[1] = 1
