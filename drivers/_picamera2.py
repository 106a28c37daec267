"""A Raspberry Pi camera module, through picamera2."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from .._common.files import cause
from .._common.schema import NonNegative
from ._access import require
from ._camera import Camera, Side, VideoSettings
from ._driver import DeviceError
from ._readings import Frame

_SETTLING_FRAMES, _WAIT, _MANUAL_FOCUS = 3, 2.0, 0
"""Frames dropped while the exposure settles; seconds to wait for one; libcamera's manual AfMode."""
_RIBBON = "Check the ribbon cable with the power off; `rpicam-hello --list-cameras` should list it."


class Picamera2Settings(VideoSettings, frozen=True, kw_only=True):
    """The settings of ``driver = "picamera2"``."""

    index: Annotated[int, Meta(ge=0, le=15)] = 0
    sensor_size: tuple[Side, Side] | None = None
    """The sensor's mode. A small one may be a crop, with a narrower view."""
    focus: NonNegative = 0.7
    """Dioptres, for a module that can focus. It is held, since focusing spoils a calibration."""


class Picamera2(Camera[Picamera2Settings]):
    """Captures frames at a fixed rate and focus, stamped at the middle of their exposure."""

    Settings = Picamera2Settings

    _camera: Any = None

    def open(self) -> None:
        library = require(
            "picamera2",
            "Run `sudo apt install python3-picamera2`, and make Waypost's environment with "
            "`--system-site-packages`, as install.sh does.",
        )
        if self.settings.index >= len(library.Picamera2.global_camera_info()):
            raise DeviceError(f"There is no camera {self.settings.index}.", _RIBBON)
        try:
            self._camera = camera = library.Picamera2(self.settings.index)
            camera.configure(self._configuration(camera))
            camera.start()
        except (RuntimeError, OSError) as error:
            raise DeviceError(
                f"The camera does not start: {cause(error)}.",
                "Stop other programs that use it, and check that this user is in the group video.",
            ) from error
        width, height = camera.camera_configuration()["main"]["size"]
        self.fit_lens(width, height, self.settings.field_of_view)
        for _ in range(_SETTLING_FRAMES):
            self.read()

    def read(self) -> Sequence[Frame]:
        try:
            request = self._camera.capture_request(wait=_WAIT)
        except TimeoutError:
            self._camera.cancel_all_and_flush()
            raise DeviceError("It gives no pictures.", _RIBBON) from None
        try:
            pixels, metadata = request.make_array("main"), request.get_metadata()
        finally:
            request.release()
        # Grey is the Y plane of YUV420, whose rows are padded.
        image = np.ascontiguousarray(pixels[: self.lens.height, : self.lens.width])
        readout, exposure = metadata.get("SensorTimestamp", 0), metadata.get("ExposureTime", 0)
        return (self.frame(self.capture_time(readout / 1e9 - exposure / 2e6), image),)

    def close(self) -> None:
        camera, self._camera = self._camera, None
        if camera:
            camera.close()

    def _configuration(self, camera: Any) -> Any:
        settings = self.settings
        period = round(1e6 / settings.rate)
        controls: dict[str, Any] = {"FrameDurationLimits": (period, period)}
        if settings.exposure:
            controls["ExposureTime"] = round(settings.exposure * 1e6)
        if "AfMode" in camera.camera_controls:
            controls |= {"AfMode": _MANUAL_FOCUS, "LensPosition": settings.focus}
        form = "RGB888" if settings.colour else "YUV420"  # The first is B, G, R in memory.
        return camera.create_video_configuration(
            main={"size": (settings.width, settings.height), "format": form},
            sensor={"output_size": settings.sensor_size} if settings.sensor_size else {},
            controls=controls,
            buffer_count=3,
            queue=False,
        )


DRIVER = Picamera2
