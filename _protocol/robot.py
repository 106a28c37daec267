"""What a robot says of itself, and the stops that the broker holds for it."""

import enum
from typing import Literal

from msgspec import UNSET, Struct, UnsetType

from .._common.health import Health
from .commands import Clock, CommandId, Goto, Label

Level = Literal["info", "warning", "alarm"]

REJOIN_TIME = 5.0
"""Seconds in which all robots find a broker that has returned, as they try at most 4 s apart."""


class Status(enum.StrEnum):
    """Whether the robot knows where it is."""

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


class TruePose(Struct, frozen=True):
    """Where the body of ``waypost sim`` really is and how fast it goes, at Unix time ``stamp``."""

    x: float
    y: float
    yaw: float
    v: float
    w: float
    collisions: int
    stamp: float


class Battery(Struct, frozen=True):
    """``charge`` is from 0 to 1. A base may report only one of the two."""

    volts: float | None
    charge: float | None


class RecordingState(Struct, frozen=True):
    """The recording that is being made."""

    file: str | None


class RideState(Struct, frozen=True):
    """The robot's part in a convoy, and the robots next to it."""

    role: Literal["driver", "hitchhiker"]
    phase: str
    ahead: str | None
    behind: str | None


class IgpsState(Struct, frozen=True):
    """The overhead unit that the robot takes its position from, if any."""

    unit: str | None
    problem: str | None


class RoadsState(Struct, frozen=True):
    """How an outdoor robot is localising."""

    mode: Literal["waiting", "dead_reckoning", "on_road", "off_road"]
    origin: tuple[float, float] | None
    """The latitude and longitude from which the pose's x and y are counted."""
    problem: str | None


class State(Struct):
    """``reason`` says why the robot is not moving. A feature's keys are there only if it is on."""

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
    """What needs a person: a sentence under ``disk``, ``duplicate_id``, ``deaf`` or the name of
    a part that has crashed."""
    rejoining: bool = False
    """It has only just connected. If the broker restarted, other robots may yet reconnect."""

    recording: RecordingState | UnsetType | None = UNSET
    suspect_landmarks: list[str] | UnsetType = UNSET
    igps: IgpsState | UnsetType = UNSET
    roads: RoadsState | UnsetType = UNSET
    route: list[str] | UnsetType = UNSET
    """The sub-maps still to be crossed."""
    ride: RideState | UnsetType | None = UNSET
    yielding_to: str | UnsetType | None = UNSET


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
    """Something that a person may want to know. ``kind`` is for programs; ``stamp`` is Unix
    time."""

    kind: str
    level: Level
    text: str
    stamp: float
