"""A unit's configuration file."""

from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, field

from ..._common.schema import Name, Section
from ..._runtime.settings import MqttSettings


class UnitSettings(Section, frozen=True):
    """``[unit]``: the unit's name and calibration."""

    id: Name
    calibration: Path
    """Written by ``waypost igps calibrate``."""


class VideoFileSettings(Section, frozen=True):
    """``[video]``: a file to play in place of a camera."""

    file: Path
    loop: bool = False
    rate: Annotated[float, Meta(ge=0, le=1000)] | None = None
    """Frames a second: the file's own if not given, and as fast as possible if 0."""


class UnitConfig(Section, frozen=True):
    """The whole of a unit's configuration file."""

    unit: UnitSettings
    mqtt: MqttSettings = field(default_factory=MqttSettings)
    camera: dict[str, Any] | None = None
    """As a robot's ``[devices.NAME]`` table."""
    video: VideoFileSettings | None = None
    version: Literal[1] = 1

    def __post_init__(self) -> None:
        if (self.camera is None) == (self.video is None):
            raise ValueError("Give either a [camera] or a [video] table")
