"""What is known of the robot's position, and the one form in which new evidence arrives."""

import enum
from dataclasses import dataclass

from ..._common.geometry import Floats, Pose


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """A pose in the map, with its 3 x 3 covariance over x, y and yaw."""

    stamp: float
    pose: Pose
    covariance: Floats


@dataclass(frozen=True, slots=True, eq=False)
class Fix:
    """Where something says the robot was at ``stamp``, on the robot's own monotonic clock.

    ``frame`` is the map's name, or None for the map in use. ``source`` tells one witness from
    another, such as one landmark or one overhead camera.
    """

    stamp: float
    pose: Pose
    covariance: Floats
    source: str
    frame: str | None = None


class Verdict(enum.StrEnum):
    """What became of a fix."""

    APPLIED = "applied"
    RESET = "reset"
    """The robot did not know where it was, or was shown to be wrong, and started from the fix."""
    REJECTED = "rejected"
    """It contradicts better evidence."""
    UNUSABLE = "unusable"
    """Too old, for another map, or localisation is paused. This says nothing against it."""
