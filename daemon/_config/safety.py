"""``[safety]``: the gate before the motors."""

from typing import Annotated

from msgspec import Meta

from ..._common.schema import Section
from ..._maps.costmap import Clearances

_Gap = Annotated[float, Meta(ge=0, le=1)]
_Timeout = Annotated[float, Meta(ge=0.1, le=2)]


class SafetySettings(Section, frozen=True):
    """The room that the gate keeps, the braking that it counts on, and its sensor timeouts."""

    margin: _Gap = Clearances().margin
    """The least room (m) to leave all round the robot."""
    stop_gap: _Gap = 0.05
    """The extra distance (m), beyond the margin, at which the robot aims to come to rest."""
    braking: Annotated[float, Meta(ge=0.05, le=10)] = 1.0
    """The deceleration (m/s²) that the base is sure to manage."""
    latency: Annotated[float, Meta(ge=0, le=1)] = 0.05
    """Seconds from a command to the wheels' response."""
    range_timeout: _Timeout = 0.3
    """Seconds without a reading from a range sensor after which the robot stops."""
    base_timeout: _Timeout = 0.25
    """Seconds without odometry after which the robot stops."""
