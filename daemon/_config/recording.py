"""``[recording]``: logs of the robot's readings, for replay."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from ..._common.schema import Section


class RecordingSettings(Section, frozen=True):
    """When and where the robot records, and how much it keeps."""

    enabled: bool = False
    """Whether to record from start-up. The ``record`` command works either way."""
    folder: Path | None = None
    """``recordings`` in the state folder if not given."""
    max_megabytes: Annotated[float, Meta(ge=16, le=1e6)] = 512.0
    """The size (MB) of all this robot's recordings together. The oldest are deleted first."""
    pictures_per_second: Annotated[float, Meta(ge=0, le=60)] = 1.0
    """Frames a second to record from each camera."""
