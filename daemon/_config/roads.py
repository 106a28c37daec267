"""``[roads]``: outdoor localisation on the hub's road network."""

from typing import Annotated

from msgspec import Meta, Struct

from ..._common.schema import Name, Section
from ..._protocol.roads import Accuracy, Height, Latitude, Longitude, Yaw


class Start(Struct, frozen=True, forbid_unknown_fields=True):
    """A starting position on the globe, with latitude and longitude in degrees."""

    latitude: Latitude
    longitude: Longitude
    height: Height | None = None
    """The altitude (m)."""
    yaw: Yaw | None = None
    """The heading (rad), anticlockwise from east. It helps a robot that has no compass."""
    accuracy: Accuracy = 2.0
    """Standard deviation (m) of the position."""


class RoadSettings(Section, frozen=True):
    """The particle filter that matches the robot's path to roads, and its fixes from pictures."""

    start: Start | None = None
    """Without it the robot waits for a GPS fix, or for ``set_position``."""
    particles: Annotated[int, Meta(ge=100, le=20_000)] = 2000
    road_error: Annotated[float, Meta(ge=0.2, le=10)] = 1.5
    """How far (m) the robot usually is from a road's mapped line."""
    radius: Annotated[float, Meta(ge=50, le=1000)] = 200.0
    """The radius (m) within which roads are fetched. They are fetched again after half of it."""
    pictures: bool = True
    camera: Name | None = None
    """The device that takes the pictures, if there are several."""
    history: Annotated[float, Meta(ge=1, le=120)] = 30.0
    """Seconds by which a place fix may be late."""
    resetting: bool = True
    delay_compensation: bool = True
