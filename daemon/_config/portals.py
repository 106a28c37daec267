"""``[portals]``: maps from the hub, and the tags that lead to them."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from ..._common.schema import Name, Section
from ..._maps.building import ROBOT_CELLS


class PortalSettings(Section, frozen=True):
    """How the robot learns which building it is in, and fetches and caches its sub-maps."""

    servers: tuple[str, ...] = ()
    """Names that tags may give for the robot's broker, besides the host in ``[mqtt]``."""
    building: str | None = None
    """``ZIP/ADDRESS``, for a robot that is to know it without reading a tag."""
    map: Name | None = None
    """The sub-map to start on when no pose has been saved."""
    read_tags: bool = True
    camera: Name | None = None
    """The device to read tags from; by default, every camera."""
    family: str = "apriltag_36h11"
    tag_size: Annotated[float, Meta(ge=0.02, le=1)] = 0.06
    """The tags' side (m). It and ``family`` hold until a building says otherwise."""
    wake_at_start: bool = False
    """Drive up to a tag on being switched on, without waiting for a command."""
    cache_dir: Path | None = None
    cache_megabytes: Annotated[float, Meta(gt=0, le=1e5)] = 64.0
    """The size (MB) of the map cache. The least recently used maps are dropped first."""
    max_cells: Annotated[int, Meta(ge=1)] = ROBOT_CELLS
    """A map or mask that would unpack to more cells is refused."""
    timeout: Annotated[float, Meta(ge=1, le=600)] = 20.0
    """Seconds to wait for a silent hub."""

    def __post_init__(self) -> None:
        if self.map and not self.building:
            raise ValueError("`map` needs `building`")
