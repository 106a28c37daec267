"""``[robot]``: the robot's name, size and limits of motion."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from ..._common.footprint import DEFAULT_RADIUS
from ..._common.geometry import Pose
from ..._common.schema import Coordinate, Name, Positive, Section


class RobotSettings(Section, frozen=True):
    """The robot itself, which is modelled as a disc about the middle of its axle."""

    id: Name = "robot"
    radius: Annotated[float, Meta(ge=0.02, le=2)] = DEFAULT_RADIUS
    """The radius (m) of a disc that holds the whole robot."""
    max_speed: Annotated[float, Meta(gt=0, le=5)] = 0.4
    """In m/s."""
    max_turn_rate: Annotated[float, Meta(gt=0, le=10)] = 1.2
    """In rad/s."""
    max_acceleration: Positive = 0.6
    """In m/s²."""
    max_turn_acceleration: Positive = 3.0
    """In rad/s²."""
    state_dir: Path | None = None
    """Where the pose, the map cache and the like are kept."""


class PoseSettings(Section, frozen=True):
    """A pose on the map: ``x`` and ``y`` in metres, and ``yaw`` in radians."""

    x: Coordinate
    y: Coordinate
    yaw: Coordinate = 0.0

    @property
    def pose(self) -> Pose:
        return Pose(self.x, self.y, self.yaw)
