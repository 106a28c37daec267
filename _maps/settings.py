"""``[map]``, and the places that it and a building's folder may name."""

from pathlib import Path
from typing import Literal

from msgspec import field

from .._common.schema import Coordinate, Name, Section


class PlaceSettings(Section, frozen=True):
    """A named place in the map's frame. Without ``yaw`` any heading will do."""

    x: Coordinate
    y: Coordinate
    yaw: Coordinate | None = None


class MapSettings(Section, frozen=True):
    """``[map]``: a ROS map's YAML file, and Nav2 masks for it."""

    file: Path
    name: Name | None = None
    keepout: Path | None = None
    speed: Path | None = None
    speed_in: Literal["percent", "m/s"] = "percent"
    speed_base: float = 100.0
    speed_multiplier: float = -1.0
    places: dict[str, PlaceSettings] = field(default_factory=dict)
