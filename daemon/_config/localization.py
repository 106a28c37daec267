"""``[localization]``: finding and tracking the robot's pose on a map."""

from typing import Annotated

from msgspec import Meta

from ..._common.schema import Positive, Section
from .robot import PoseSettings

MOST_PARTICLES = 1_000_000
"""The upper limit of ``particles``, so that a mistyped number cannot exhaust the memory."""
MOST_BEAMS = 4096
"""The upper limit of ``beams``: more than a low-cost lidar has in one scan."""


class LocalizationSettings(Section, frozen=True):
    """The particle filter's size, its start, and when the robot counts as lost."""

    start: PoseSettings | None = None
    """Where the robot is at every start. Without it, the saved pose or a search decides."""
    particles: Annotated[int, Meta(ge=1, le=MOST_PARTICLES)] = 2000
    """The most particles. As few as a quarter are used while the robot is sure of its place."""
    beams: Annotated[int, Meta(ge=1, le=MOST_BEAMS)] = 60
    """How many beams of a scan weigh each particle."""
    odometry_noise: Annotated[float, Meta(ge=0.1, le=10)] = 1.0
    """A factor on the error expected of odometry: more for tracks or slippery floors."""
    recovery: bool = True
    """Whether a lost robot searches the map for itself."""
    max_uncertainty: Positive = 1.0
    """With no scans that fit, the robot is lost once its standard deviation passes this (m)."""
