"""What is known of the robot's position, and the one form in which new evidence arrives."""

import enum
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common.geometry import Floats, Pose
from ..._protocol.rides import MapFrame

OPERATOR = "operator"
"""The source of a pose that a person has just given."""
ROUGHLY = np.diag([0.15, 0.15, 0.15]) ** 2
"""The covariance of a pose that a person points at on a map: 15 cm, and about 9 degrees."""


class Geodetic(NamedTuple):
    """A point on the Earth, in degrees and metres."""

    latitude: float
    longitude: float
    height: float | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """A pose in ``frame``, with its 3 x 3 covariance over x, y and yaw."""

    stamp: float
    pose: Pose
    covariance: Floats
    frame: MapFrame | None = None
    geodetic: Geodetic | None = None


class FixKind(enum.Enum):
    """How much say a fix has."""

    MEASUREMENT = enum.auto()
    """It is weighed against the estimate, and may be rejected."""
    RESET = enum.auto()
    """It replaces the estimate: a person's word, or a pose carried over from elsewhere."""
    HINT = enum.auto()
    """It is a place to start looking, and counts only once the robot's sensors bear it out."""


@dataclass(frozen=True, slots=True, eq=False)
class Fix:
    """Where something says the robot was at ``stamp``, on the robot's own monotonic clock."""

    stamp: float
    pose: Pose
    covariance: Floats
    source: str
    """Tells one landmark, overhead camera or the like from another."""
    frame: str | Geodetic | None = None
    """A map's name; or the point that the pose is east and north of; or None for the map in use."""
    kind: FixKind = FixKind.MEASUREMENT
    odometry: Pose | None = None
    """What odometry read at ``stamp``, from a source that may outlast the localiser's history."""


class Verdict(enum.StrEnum):
    """What became of a fix."""

    APPLIED = "applied"
    RESET = "reset"
    """The localiser has started afresh from it."""
    REJECTED = "rejected"
    """It contradicts better evidence."""
    UNUSABLE = "unusable"
    """Too old, too vague, for another map, or only a hint. This says nothing against it."""
