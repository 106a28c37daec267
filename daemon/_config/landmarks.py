"""``[landmarks]``."""

from typing import Annotated, Literal

from msgspec import Meta

from ..._common.schema import Name, Section


class LandmarkSettings(Section, frozen=True):
    mode: Literal["fuse", "reinitialize"] = "fuse"
    """Weigh each fix against the estimate, or restart the filter from it as McCann et al. do."""
    camera: Name | None = None
    """The device to read codes from; by default, every camera."""
    rate: Annotated[float, Meta(gt=0, le=60)] = 8.0
    """The most frames a second to read from each camera."""
    coarse: bool = True
    """Whether to use 17-digit codes, which have no check digits."""
    coarse_size: Annotated[float, Meta(ge=0.01, le=2)] = 0.21
    """The side of those codes, which they do not state. A depth camera measures it instead."""
    placement_error: Annotated[float, Meta(gt=0, le=1)] = 0.02
    """Standard deviation of where a code hangs, from where it says that it does."""
    heading_error: Annotated[float, Meta(gt=0, le=0.5)] = 0.02
    """The same for its direction."""
