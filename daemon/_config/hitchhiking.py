"""``[hitchhiking]``: riding behind other robots, giving rides, and right of way."""

from typing import Annotated, Literal

from msgspec import Meta

from ..._common.schema import Name, Section
from ..._protocol.commands import USUAL_PRIORITY
from ..._protocol.rides import Profile, TagOffset, TagSize

DEFAULT_TAG_SIZE = 0.08
"""The side (m) of each black square of a robot's tag, which `waypost tag robot` also prints."""
URGENT = 16
"""A task of this priority or more neither gives nor takes a ride."""


class HitchhikingSettings(Section, frozen=True):
    """When the robot gives and takes rides, and how it follows the robot ahead."""

    profile: Profile = 50
    """How well the robot navigates, as a score. It rides only behind one that is at least as
    good."""
    take_rides: bool = True
    seats: Annotated[int, Meta(ge=0, le=8)] = 3
    """How many robots may ride behind this one."""
    min_ride: Annotated[float, Meta(ge=1, le=10_000)] = 20.0
    """The shortest common path (m) that is worth coupling for."""
    choose: Literal["profile", "distance"] = "profile"
    """Which driver to prefer: the highest profile, or the shortest path to the meeting point."""
    wait: Annotated[float, Meta(ge=0, le=1800)] = 90.0
    """Seconds that the robot waits for another at priority 10."""
    cruise_speed: Annotated[float, Meta(ge=0.1, le=5)] | None = None
    """The speed (m/s) on the way to a goal, leaving ``max_speed`` for hurrying to a meeting
    point."""
    gap: Annotated[float, Meta(ge=0.2, le=1.5)] = 0.35
    """The room (m) to the robot ahead when both stand."""
    tag_size: TagSize = DEFAULT_TAG_SIZE
    """The side (m) of each black square of the robot's own tag."""
    tag_offset: TagOffset | None = None
    """How far (m) behind the axle the robot's own tag is; by default, its radius."""
    camera: Name | None = None
    rate: Annotated[float, Meta(ge=2, le=60)] = 5.0
    """Frames a second to read while riding."""
    right_of_way: bool = True

    def patience(self, priority: int) -> float:
        """The longest wait (s), which falls linearly with priority to zero for an urgent task."""
        return self.wait * max(URGENT - priority, 0) / (URGENT - USUAL_PRIORITY)
