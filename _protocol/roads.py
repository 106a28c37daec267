"""What robots and operators ask the hub about roads, and the commands of an outdoor robot."""

from typing import Annotated

from msgspec import Meta, Struct

from .commands import Command
from .requests import Question

MAX_PIECES = 28_000
"""Pieces of road in one answer, so that they fit the size limit of a message."""
MAX_ROUTE_POINTS = 1000
"""Points of a route in one message, which bounds the hub's work for one question."""
PICTURE_SIDE = 640
"""Pictures are sent with at most this many pixels along their longer side."""

Latitude = Annotated[float, Meta(ge=-90, le=90)]
Longitude = Annotated[float, Meta(ge=-180, le=180)]
Height = Annotated[float, Meta(ge=-1000, le=10_000)]
Accuracy = Annotated[float, Meta(ge=0.01, le=100)]
Yaw = Annotated[float, Meta(ge=-7, le=7)]
Point = tuple[Latitude, Longitude]
Route = Annotated[list[Point], Meta(max_length=MAX_ROUTE_POINTS)]
Radius = Annotated[float, Meta(ge=1, le=1000)]
Text = Annotated[str, Meta(max_length=200, pattern=r"^[^\x00]*$")]
_Focal = Annotated[float, Meta(ge=10, le=1e5)]
_Centre = Annotated[float, Meta(ge=-1e4, le=1e4)]


class SetPosition(Command, frozen=True, tag="set_position", omit_defaults=True):
    """Tell an outdoor robot roughly where it is."""

    latitude: Latitude
    longitude: Longitude
    height: Height | None = None
    yaw: Yaw | None = None
    accuracy: Accuracy = 2.0


class SetRoute(Command, frozen=True, tag="set_route"):
    """Fetch the roads along [latitude, longitude] points now, for use out of network."""

    points: Route


class ModelRequest(Struct, frozen=True):
    """One point asks for a disc, and several for a corridor."""

    route: Annotated[list[Point], Meta(min_length=1, max_length=MAX_ROUTE_POINTS)]
    radius: Radius = 200.0


class ModelAnswer(Struct, frozen=True):
    """The pieces follow as raw bytes. ``problem`` says why there are none."""

    places: list[Point]
    problem: str | None = None


class PlaceRequest(Struct, frozen=True):
    """A JPEG follows, taken within ``radius`` of the position through this lens."""

    position: Point
    radius: Radius
    focal: tuple[_Focal, _Focal]
    centre: tuple[_Centre, _Centre]
    distortion: Annotated[list[float], Meta(max_length=14)] = []


class Place(Struct, frozen=True):
    """A reference picture that was recognised, and where it was taken."""

    key: Text
    name: Text
    latitude: Latitude
    longitude: Longitude
    accuracy: Accuracy
    """Of the position, taken as that of the asker's camera."""


class PlaceAnswer(Struct, frozen=True):
    """``place`` is null if the picture matches none."""

    place: Place | None


MODEL = Question("roads-model", ModelRequest, ModelAnswer)
PLACE = Question("roads-place", PlaceRequest, PlaceAnswer)
