"""What the page and the hub say to each other over the WebSocket."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from ..._common.schema import Name
from ..._protocol.watch import Layer
from .changes import Notice

VERSION = 1
"""Of these messages, so that a page that was loaded from another release can tell."""
MESSAGE_LIMIT = 8 << 10
"""Bytes in a message or request from a page: twice the largest command."""
_MAX_WATCHED = 32
"""Robots whose layers one page may ask for. It is more than the page ever shows."""

Op = Literal["goto", "cancel", "estop", "release", "set_pose", "set_position", "teleop"]


class PageUpdate(Struct):
    """With ``reset``, the page forgets all that it knew. Times are on the hub's clock."""

    number: int
    now: float
    broker: bool
    reset: bool
    notices: list[Notice]
    version: int = VERSION


class Seen(Struct, tag="seen"):
    """The page has taken in a frame."""

    number: int


class Wish(Struct, tag="wish"):
    """The heavy layers that the page is showing, by robot."""

    layers: Annotated[dict[Name, frozenset[Layer]], Meta(max_length=_MAX_WATCHED)]


class PageRequest(Struct, tag="command"):
    """A command for one robot or, with null, for all.

    ``seen`` is the ``now`` of the page's latest frame. The command's life counts from then, so
    that delay between browser and hub counts as well as delay between hub and robot.
    """

    id: Name
    robot: Name | None
    op: Op
    seen: float
    fields: dict[str, Any] = {}


FromPage = Seen | Wish | PageRequest
