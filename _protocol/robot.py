"""The messages between operators and a robot. ``waypost schema`` prints them as JSON Schemas."""

import enum
from typing import Annotated, Any, ClassVar, Literal

import msgspec
from msgspec import Meta, Struct, field

from .._common.health import Health
from .._common.schema import Coordinate

CommandId = Annotated[str, Meta(min_length=1, max_length=64)]
Label = Annotated[str, Meta(min_length=1, max_length=200)]
Level = Literal["info", "warning", "alarm"]
Outcome = Literal["accepted", "done", "failed", "cancelled", "rejected"]

SITE_STOPS = "stops/+"
"""Any message on such a topic stops every robot."""
REJOIN_TIME = 5.0
"""Seconds in which all robots find a broker that has returned, as they try at most 4 s apart."""


class Clock(Struct, frozen=True):
    """A time on the robot's own clock: seconds within the run of the daemon called ``boot``."""

    boot: Label
    time: float


class Command(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="op"):
    id: CommandId = field(default_factory=str)
    """Without one, the robot gives it one, and it runs each time that it is sent."""
    expires: Clock | None = None

    lasting: ClassVar[bool] = True
    """Whether the id is written to disk at once. Not for commands that come many times a second."""
    only_stops: ClassVar[bool] = False
    """It can only make the robot stand, so it is obeyed whatever its id, age or other keys."""


class Goto(Command, frozen=True, tag="goto", omit_defaults=True):
    """Drive to a position or a named place. It replaces the goal in hand."""

    x: Coordinate | None = None
    y: Coordinate | None = None
    yaw: Coordinate | None = None
    place: Label | None = None
    map: Label | None = None
    priority: Annotated[int, Meta(ge=0, le=20)] = 10
    hitchhike: bool = False

    def __post_init__(self) -> None:
        if (self.x is not None, self.y is not None) != (self.place is None,) * 2:
            raise ValueError("Give either `x` and `y`, or `place`")


class Cancel(Command, frozen=True, tag="cancel"):
    """Give up whatever the robot is doing."""

    lasting: ClassVar[bool] = False
    only_stops: ClassVar[bool] = True


class Estop(Command, frozen=True, tag="estop"):
    """Stop, and refuse to move until ``release``."""

    lasting: ClassVar[bool] = False
    only_stops: ClassVar[bool] = True


class RetainedEstop(Estop, frozen=True):
    """What the robot makes of an ``estop`` that came with the retain flag."""


class Release(Command, frozen=True, tag="release"):
    """Lift a latched stop. With the ``stop_id`` of a ``state``, lift none that came after it."""

    stop_id: Label | None = None


class SetPose(Command, frozen=True, tag="set_pose", omit_defaults=True):
    """Tell the robot roughly where it is."""

    x: Coordinate
    y: Coordinate
    yaw: Coordinate = 0.0
    map: Label | None = None


class Teleop(Command, frozen=True, tag="teleop"):
    """Drive at ``v`` m/s and ``w`` rad/s until the next command, but for at most 0.3 s."""

    v: Coordinate = 0.0
    w: Coordinate = 0.0

    lasting: ClassVar[bool] = False


class Ping(Command, frozen=True, tag="ping"):
    """Ask for a sign of life, and the robot's clock."""

    lasting: ClassVar[bool] = False


class Wake(Command, frozen=True, tag="wake"):
    """Look round for a portal tag, drive up to it, and take building, map and pose from it."""


class UploadMap(Command, frozen=True, tag="upload_map", omit_defaults=True):
    """Send the map in use to the hub, as a sub-map of a building (``ZIP/ADDRESS``)."""

    building: Label | None = None


class Record(Command, frozen=True, tag="record"):
    """Start or stop recording."""

    on: bool = True


class Reply(Struct, frozen=True):
    """``id`` is null for a message too malformed to have one."""

    id: str | None
    status: Outcome
    reason: str | None = None
    clock: Clock | None = None


class Status(enum.StrEnum):
    UNKNOWN = "unknown"
    TRACKING = "tracking"
    LOST = "lost"


class PoseMessage(Struct, frozen=True, omit_defaults=True):
    """``covariance`` is over x, y and yaw, row by row. ``stamp`` is the robot's Unix time."""

    x: float
    y: float
    yaw: float
    map: str | None
    covariance: list[float]
    stamp: float
    clock: Clock | None = None
    building: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    height: float | None = None


class Battery(Struct, frozen=True):
    volts: float | None
    charge: float | None


class State(Struct, frozen=True):
    """``reason`` says why the robot is not moving. Configured features add keys of their own."""

    mode: str
    localization: Status
    map: str | None
    building: str | None
    goal: Goto | None
    reason: str | None
    battery: Battery | None
    devices: dict[str, Health]
    config_version: int
    version: str
    stop_id: str | None = None
    """Names the latest stop, for a ``release`` to quote."""
    stopped_at: Clock | None = None
    """When that stop came, for as long as it holds."""
    problems: dict[str, str] = {}
    """What needs a person: a sentence under ``disk``, ``duplicate_id`` or ``deaf``."""
    rejoining: bool = False
    """It connected only just now. If the broker has just returned, others may be on their way."""


class SiteStop(Struct, frozen=True):
    """Retained on ``stops/NAME``: a stop of all robots, which holds until it is cleared."""

    id: CommandId
    """A robot obeys each once, and so can be released while the stop holds for the rest."""
    version: Literal[1]
    """Required, so that a button's constant ``id`` is not taken for one of these."""


class UnsavedStop(Struct, frozen=True):
    """Retained while that run of the daemon has a stop that is not on its disk."""

    boot: Label
    version: Literal[1] = 1


class IdClaim(Struct, frozen=True):
    """One run of a daemon uses this id, and has ``heard`` other runs claim it too."""

    boot: Label
    heard: list[Label]
    version: Literal[1] = 1


class Event(Struct, frozen=True):
    kind: str
    level: Level
    text: str
    stamp: float


def _plain(value: Any) -> Any:
    """numpy's numbers and arrays, without importing it."""
    return value.tolist()


encode = msgspec.json.Encoder(enc_hook=_plain).encode
