"""What operators ask of the hub, to change its roads and reference pictures."""

from typing import Annotated

from msgspec import Meta, Struct

from .requests import Question
from .roads import Accuracy, Point, Text


class RoadHead(Struct, frozen=True, array_like=True):
    """A road, without its pieces: ``pieces`` is how many it has."""

    key: Text
    name: Text
    pieces: Annotated[int, Meta(ge=1)]
    partial: bool


class Batch(Struct, frozen=True):
    """The pieces of each road follow in turn, as raw bytes."""

    source: Text
    roads: list[RoadHead]


class ReferencePicture(Struct, frozen=True):
    """A JPEG follows."""

    name: Text
    source: Text
    position: Point
    accuracy: Accuracy


class Named(Struct, frozen=True):
    """Names the file that roads or pictures came from, or one picture."""

    name: Text = ""


class Tally(Struct, frozen=True):
    """How many roads or pictures a request changed."""

    added: int = 0
    updated: int = 0
    unchanged: int = 0
    removed: int = 0


class Source(Struct, frozen=True):
    """What the hub holds from one file."""

    name: str
    roads: int = 0
    metres: float = 0.0
    metres_with_heights: float = 0.0
    pictures: int = 0


class Contents(Struct, frozen=True):
    """All that has been imported."""

    sources: list[Source]


PUT_ROADS = Question("roads-put", Batch, Tally)
PUT_PICTURE = Question("roads-picture", ReferencePicture, Tally)
REMOVE = Question("roads-remove", Named, Tally)
LIST = Question("roads-list", Named, Contents)
