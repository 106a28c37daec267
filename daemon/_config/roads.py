"""``[roads]``: outdoor localisation on the hub's road network."""

from typing import Annotated

from msgspec import Meta, Struct

from ..._common.schema import Name, Section
from ..._protocol.roads import Accuracy, Height, Latitude, Longitude, Yaw


class Start(Struct, frozen=True, forbid_unknown_fields=True):
    latitude: Latitude
    longitude: Longitude
    height: Height | None = None
    yaw: Yaw | None = None
    """Anticlockwise from east. It helps a robot that has no compass."""
    accuracy: Accuracy = 2.0


class RoadSettings(Section, frozen=True):
    start: Start | None = None
    """Without it the robot waits for a GPS fix, or for ``set_position``."""
    particles: Annotated[int, Meta(ge=100, le=20_000)] = 2000
    road_error: Annotated[float, Meta(ge=0.2, le=10)] = 1.5
    """How far the robot usually is from a road's mapped line."""
    radius: Annotated[float, Meta(ge=50, le=1000)] = 200.0
    """Of the model. The next is asked for after half this distance."""
    pictures: bool = True
    camera: Name | None = None
    """The device that takes them, if there are several."""
    history: Annotated[float, Meta(ge=1, le=120)] = 30.0
    """Seconds by which a place fix may be late."""
    resetting: bool = True
    delay_compensation: bool = True
