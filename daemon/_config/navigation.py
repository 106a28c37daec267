"""``[navigation]``: driving to a goal."""

from typing import Annotated

from msgspec import Meta

from ..._common.schema import Section
from ..._maps.costmap import Clearances

_Seconds = Annotated[float, Meta(ge=1, le=3600)]


class NavigationSettings(Section, frozen=True):
    """Tolerances at the goal, the handling of obstacles, and when to give up."""

    goal_tolerance: Annotated[float, Meta(ge=0.02, le=1)] = Clearances().goal_tolerance
    """How near (m) is near enough when the goal itself is out of reach."""
    yaw_tolerance: Annotated[float, Meta(ge=0.01, le=3.2)] = 0.05
    """The largest heading error (rad) at a goal that has a ``yaw``."""
    clearance: Annotated[float, Meta(ge=0.05, le=0.6)] = Clearances().preferred
    """The room (m) that routes leave beside the robot where they can."""
    obstacle_range: Annotated[float, Meta(ge=0.5, le=10)] = 3.5
    """The distance (m) up to which unmapped obstacles are noted."""
    obstacle_memory: _Seconds = 60.0
    """Seconds for which an obstacle that is out of sight is remembered."""
    patience: _Seconds = 60.0
    """Seconds for which the robot may be held up in one place before the goal fails."""
    recoveries: Annotated[int, Meta(ge=0, le=20)] = 4
    """How many times a robot that is stuck in one place backs off and tries again."""
    localization_timeout: _Seconds = 30.0
    """Seconds that a goal waits for the robot to find out where it is."""
