"""``[landmarks]``: position fixes from QR codes that state their own pose."""

from typing import Annotated, Literal

from msgspec import Meta

from ..._common.schema import Name, Section


class LandmarkSettings(Section, frozen=True):
    """Which cameras read landmark codes, and how far the codes are trusted."""

    mode: Literal["fuse", "reinitialize"] = "fuse"
    """Weigh each fix against the estimate, or restart the filter from it as McCann et al. do."""
    camera: Name | None = None
    """The device to read codes from; by default, every camera."""
    rate: Annotated[float, Meta(gt=0, le=60)] = 8.0
    """The most frames a second to read from each camera."""
    coarse: bool = True
    """Whether to use 17-digit codes, which have no check digits."""
    coarse_size: Annotated[float, Meta(ge=0.01, le=2)] = 0.21
    """The side (m) of those codes, which they do not state. A depth camera measures it instead."""
    placement_error: Annotated[float, Meta(gt=0, le=1)] = 0.02
    """Standard deviation (m) of a code's true position about the one that it states."""
    heading_error: Annotated[float, Meta(gt=0, le=0.5)] = 0.02
    """Standard deviation (rad) of a code's true direction about the one that it states."""
