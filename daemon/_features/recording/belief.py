"""What is recorded beside the readings."""

from typing import NamedTuple, TypeAlias

from ...._common.geometry import Pose, Twist
from ...._maps.grid import SiteMap
from ....drivers._readings import Reading


class Snapshot(NamedTuple):
    """Where the robot took itself to be, and what it asked of its motors."""

    stamp: float
    pose: Pose | None
    odometry: Pose | None
    localization: str
    velocity: Twist
    reason: str | None


Entry: TypeAlias = Reading | Snapshot | SiteMap
