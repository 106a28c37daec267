"""What cameras have in common."""

import math
import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated, TypeVar

from msgspec import Meta

from .._common.errors import WaypostError
from .._common.geometry import Bytes, Floats
from .._common.health import Health
from ._driver import DeviceError, DeviceSettings, Driver
from ._readings import Frame, Lens, ideal_lens

Side = Annotated[int, Meta(ge=16, le=8192)]

_UNCALIBRATED = Health(
    True,
    "It is not calibrated, so distances to tags are rough.",
    "Run `waypost calibrate`, and give its file as `calibration`.",
)


class CameraSettings(DeviceSettings, frozen=True, kw_only=True):
    """The settings that every camera has."""

    rate: Annotated[float, Meta(ge=1, le=120)] = 15.0
    """Frames a second."""
    colour: bool = False
    calibration: Path | None = None


class VideoSettings(CameraSettings, frozen=True, kw_only=True):
    """The settings of a camera whose picture size and exposure can be chosen."""

    width: Side = 640
    height: Side = 480
    exposure: Annotated[float, Meta(ge=1e-5, le=1)] | None = None
    """Seconds; automatic if not given."""
    field_of_view: Annotated[float, Meta(ge=0.1, le=3)] = 1.08
    """Radians across the picture. It is used only without a calibration."""


S = TypeVar("S", bound=CameraSettings)


class Camera(Driver[S]):
    """The base of camera drivers: it chooses the lens, and stamps and builds frames."""

    gives: tuple[type, ...] = (Frame,)
    patience = 3.0

    lens: Lens
    """Known once the camera is open."""

    def fit_lens(self, width: int, height: int, field_of_view: float) -> None:
        """Choose the lens for pictures of the size that the camera really gives."""
        if (path := self.settings.calibration) is None:
            self.lens = ideal_lens(width, height, width / 2 / math.tan(field_of_view / 2))
            self.warning = _UNCALIBRATED
            return
        from ._camera_info import read_lens

        try:
            self.lens = resized(read_lens(path), width, height)
        except WaypostError as error:
            raise DeviceError(str(error), "Correct `calibration`, or calibrate again.") from error

    def frame(self, stamp: float, image: Bytes, depth: Floats | None = None) -> Frame:
        return Frame(stamp, image, self.lens, self.settings.mount, depth, self.name)

    def capture_time(self, claimed: float) -> float:
        """The camera's own stamp if it is on our clock, and otherwise one frame ago."""
        now = time.monotonic()
        return claimed if 0 <= now - claimed < 5 else now - 1 / self.settings.rate


def resized(lens: Lens, width: int, height: int) -> Lens:
    scale = width / lens.width
    if abs(lens.height * scale - height) > 1:
        raise WaypostError(
            f"The calibration is for {lens.width} x {lens.height} pictures, "
            f"but these are {width} x {height}, which is another shape."
        )
    cx, cy = (lens.cx + 0.5) * scale - 0.5, (lens.cy + 0.5) * scale - 0.5
    fx, fy = lens.fx * scale, lens.fy * scale
    return replace(lens, width=width, height=height, fx=fx, fy=fy, cx=cx, cy=cy)
