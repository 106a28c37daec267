"""``[recording]``."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from ..._common.schema import Section


class RecordingSettings(Section, frozen=True):
    enabled: bool = False
    """Whether to record from start-up. The ``record`` command works either way."""
    folder: Path | None = None
    """``recordings`` in the state folder if not given."""
    max_megabytes: Annotated[float, Meta(ge=16, le=1e6)] = 512.0
    """For all of this robot's recordings together; the oldest make way."""
    pictures_per_second: Annotated[float, Meta(ge=0, le=60)] = 1.0
    """Of each camera."""
