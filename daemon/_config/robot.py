"""The tables that every robot has."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from ..._common.footprint import DEFAULT_RADIUS
from ..._common.geometry import Pose
from ..._common.schema import Coordinate, Name, Positive, Section


class RobotSettings(Section, frozen=True):
    """``[robot]``. The robot is taken for a disc about the middle of its axle."""

    id: Name = "robot"
    radius: Annotated[float, Meta(ge=0.02, le=2)] = DEFAULT_RADIUS
    max_speed: Annotated[float, Meta(gt=0, le=5)] = 0.4
    max_turn_rate: Annotated[float, Meta(gt=0, le=10)] = 1.2
    max_acceleration: Positive = 0.6
    max_turn_acceleration: Positive = 3.0
    state_dir: Path | None = None
    """Where the pose, the map cache and the like are kept."""


class PoseSettings(Section, frozen=True):
    x: Coordinate
    y: Coordinate
    yaw: Coordinate = 0.0

    @property
    def pose(self) -> Pose:
        return Pose(self.x, self.y, self.yaw)
