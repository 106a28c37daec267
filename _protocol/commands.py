"""What an operator may tell a robot, and the robot's reply."""

from typing import Annotated, ClassVar, Literal

from msgspec import Meta, Struct, field

from .._common.errors import Code
from .._common.schema import Coordinate

CommandId = Annotated[str, Meta(min_length=1, max_length=64)]
Label = Annotated[str, Meta(min_length=1, max_length=200)]
Priority = Annotated[int, Meta(ge=0, le=20)]
USUAL_PRIORITY = 10
"""The middle of the range, so that a goal can be given more priority or less."""
Outcome = Literal["accepted", "done", "failed", "cancelled", "rejected"]


class Clock(Struct, frozen=True):
    """A time on the robot's own clock: seconds within the run of the daemon called ``boot``."""

    boot: Label
    time: float


class Command(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="op"):
    """What every command has. Its ``op`` says which one it is."""

    id: CommandId = field(default_factory=str)
    """Without one, the robot gives it one, and it runs each time that it is sent."""
    expires: Clock | None = None

    lasting: ClassVar[bool] = True
    """Whether the id is written to disk at once. Not for commands that come many times a second."""
    only_stops: ClassVar[bool] = False
    """It can only make the robot stand, so it is obeyed whatever its id, age or other keys."""


class Goto(Command, frozen=True, tag="goto", omit_defaults=True):
    """Drive to a position or a named place. It replaces the current goal."""

    x: Coordinate | None = None
    y: Coordinate | None = None
    yaw: Coordinate | None = None
    place: Label | None = None
    map: Label | None = None
    priority: Priority = USUAL_PRIORITY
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
    """An ``estop`` that came with the retain flag. The robot makes these; nobody sends one."""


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
    """``id`` is null for a message too malformed to have one. Unless the status is ``done``,
    ``code`` is a stable word for the cause. Later releases may add words."""

    id: str | None
    status: Outcome
    reason: str | None = None
    clock: Clock | None = None
    code: Annotated[str, Meta(examples=[code.value for code in Code])] | None = None
