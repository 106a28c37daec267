"""The whole of a robot's configuration file."""

from pathlib import Path
from typing import Any, Literal

from msgspec import field

from ..._common.footprint import Footprint
from ..._common.schema import Name, Section, read_toml
from ..._maps.costmap import Clearances
from ..._maps.settings import MapSettings
from ..._protocol.pattern import IgpsSettings
from ..._runtime.settings import MqttSettings
from .hitchhiking import HitchhikingSettings
from .landmarks import LandmarkSettings
from .localization import LocalizationSettings
from .navigation import NavigationSettings
from .portals import PortalSettings
from .recording import RecordingSettings
from .roads import RoadSettings
from .robot import RobotSettings
from .safety import SafetySettings
from .updates import UpdateSettings


class Config(Section, frozen=True):
    """A robot's configuration, with one field for each table of its file."""

    version: Literal[1] = 1
    """The version of the file's format."""
    robot: RobotSettings = field(default_factory=RobotSettings)
    mqtt: MqttSettings = field(default_factory=MqttSettings)
    map: MapSettings | None = None
    devices: dict[Name, dict[str, Any]] = field(default_factory=dict)
    """Each table is checked by the driver that its ``driver`` key names."""
    localization: LocalizationSettings = field(default_factory=LocalizationSettings)
    navigation: NavigationSettings = field(default_factory=NavigationSettings)
    safety: SafetySettings = field(default_factory=SafetySettings)
    recording: RecordingSettings = field(default_factory=RecordingSettings)

    # A feature whose table is absent is not even imported.
    landmarks: LandmarkSettings | None = None
    portals: PortalSettings | None = None
    igps: IgpsSettings | None = None
    hitchhiking: HitchhikingSettings | None = None
    roads: RoadSettings | None = None
    updates: UpdateSettings | None = None

    @property
    def footprint(self) -> Footprint:
        return Footprint(self.robot.radius)

    @property
    def clearances(self) -> Clearances:
        wanted = self.navigation
        return Clearances(
            self.footprint, self.safety.margin, wanted.clearance, wanted.goal_tolerance
        )


def read_config(path: Path) -> Config:
    return read_toml(path, Config)
