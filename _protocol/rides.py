"""What robots tell each other, under ``robots/SENDER/ride/``, and the ``follow`` command.

Each message holds its sender's whole state on the subject, not a change to it, and is repeated
while it is true. So loss, duplication or reordering can only delay a ride.
"""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from .._common.schema import Coordinate, Name
from .clocks import Stamp
from .commands import Command, Label, Priority

MOST_POINTS = 400
"""Points in a path or a list of obstacles, which keeps a message to a few kilobytes."""
MOST_STAGES = 64
"""Sub-maps in a trip: more than a route through one building crosses."""

Profile = Annotated[int, Meta(ge=0, le=100)]
TagSize = Annotated[float, Meta(ge=0.03, le=0.5)]
TagOffset = Annotated[float, Meta(ge=0, le=2)]
Point = tuple[Coordinate, Coordinate]
Place = tuple[Coordinate, Coordinate, Coordinate]
Points = Annotated[list[Point], Meta(max_length=MOST_POINTS)]
Line = Annotated[list[Point], Meta(min_length=2, max_length=MOST_POINTS)]
Amount = Annotated[float, Meta(ge=0, le=1e7)]
Count = Annotated[int, Meta(ge=0, le=2**53)]
Radius = Annotated[float, Meta(ge=0.02, le=2)]
Speed = Annotated[float, Meta(gt=0, le=5)]
Rate = Annotated[float, Meta(ge=-20, le=20)]
Sentence = Annotated[str, Meta(max_length=300)]

ClaimPhase = Literal["coming", "waiting", "riding", "searching", "off"]
SeatPhase = Literal["booked", "aligning", "ready", "riding", "parting", "gone"]


class Follow(Command, frozen=True, tag="follow"):
    """Ride behind a robot, wherever it is driven, until cancelled."""

    driver: Name


class MapFrame(Struct, frozen=True):
    """The map that coordinates are given in."""

    map: Label
    building: Label | None = None


class PeerMessage(Struct, frozen=True, kw_only=True):
    """A message between robots. ``seq`` counts those of the sender's run ``boot``."""

    version: Literal[1] = 1
    boot: Annotated[str, Meta(max_length=200)] = ""
    seq: Count = 0


class Hello(Struct, frozen=True):
    """Retained while a robot can be expected to answer its peers."""

    version: Literal[1] = 1


class Stage(Struct, frozen=True):
    """The part of a trip that lies on one sub-map, and where on it that part ends."""

    map: Label
    end: Point
    metres: Amount


class Trip(Struct, frozen=True):
    """``path`` is that of the first stage. The last stage ends at the goal."""

    frame: MapFrame
    pose: Place
    path: Line
    stages: Annotated[list[Stage], Meta(min_length=1, max_length=MOST_STAGES)]


class RideRequest(PeerMessage, frozen=True, kw_only=True):
    """To all: asks for a ride along a ``trip``, or behind one ``driver`` wherever it goes."""

    ticket: Label
    profile: Profile
    priority: Priority
    radius: Radius
    speed: Speed
    gap: Annotated[float, Meta(ge=0, le=2)]
    trip: Trip | None = None
    driver: Name | None = None


class Offer(Struct, frozen=True):
    """``board`` and ``leave`` are metres along the hitchhiker's path; ``beyond`` is shared on
    later sub-maps. The driver is ``distance`` from ``board``, and would wait ``patience`` there."""

    profile: Profile
    speed: Speed
    patience: Amount
    board: Amount = 0.0
    leave: Amount = 0.0
    beyond: Amount = 0.0
    distance: Amount = 0.0


class RideAnswer(PeerMessage, frozen=True, kw_only=True):
    """Driver to hitchhiker: an offer for the request with this ``ticket``, or why there is none."""

    ticket: Label
    offer: Offer | None = None
    refusal: Sentence | None = None
    code: Label | None = None
    """A stable word for the refusal's cause, such as ``urgent``, ``profile`` or ``short_path``."""


class RideClaim(PeerMessage, frozen=True, kw_only=True):
    """Hitchhiker to driver. The first locks an offer, and one that is ``off`` cancels it.

    ``ack`` is the ``seq`` of the last ``Seat`` heard, and ``lag`` the metres still to catch up.
    """

    ticket: Label
    phase: ClaimPhase
    board: Amount = 0.0
    leave: Amount = 0.0
    ack: Count = 0
    lag: Amount = 0.0


class Obstacles(Struct, frozen=True):
    """All the unmapped things that the driver knows of within ``reach`` of ``centre``."""

    frame: MapFrame
    centre: Point
    reach: Amount
    points: Points


class Seat(PeerMessage, frozen=True, kw_only=True):
    """Driver to hitchhiker: where to wait, and its place in the convoy."""

    ticket: Label
    phase: SeatPhase
    bay: Place | None = None
    ahead: Name | None = None
    behind: Name | None = None
    obstacles: Obstacles | None = None
    reason: Sentence | None = None


class Handover(Struct, frozen=True):
    """The sender's pose on the map, from which the robot behind works out its own."""

    frame: MapFrame
    pose: Place
    covariance: Annotated[list[Coordinate], Meta(min_length=9, max_length=9)]


class Track(PeerMessage, frozen=True, kw_only=True):
    """To the robot behind: recent odometry as time, x, y and yaw, and the pose at the last."""

    radius: Radius
    tag_size: TagSize
    tag_offset: TagOffset
    odometry: Annotated[
        list[tuple[Stamp, Coordinate, Coordinate, Coordinate]], Meta(min_length=1, max_length=40)
    ]
    twist: tuple[Rate, Rate]
    handover: Handover | None = None


class Way(PeerMessage, frozen=True, kw_only=True):
    """To all: where a robot is about to drive. A convoy's ``path`` begins at its tail."""

    frame: MapFrame
    position: Point
    path: Line
    radius: Radius
    priority: Priority
    convoy: bool
    yielding: bool
