"""Any Video4Linux camera, such as a USB webcam, through OpenCV."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from ._access import check_access, require
from ._camera import Camera, VideoSettings
from ._driver import DeviceError
from ._readings import Frame

_MANUAL_EXPOSURE, _EXPOSURE_UNIT = 1, 1e-4
"""V4L2_EXPOSURE_MANUAL, and the seconds in one unit of V4L2's absolute exposure."""


class V4l2Settings(VideoSettings, frozen=True, kw_only=True):
    """The settings of ``driver = "v4l2"``."""

    device: Path = Path("/dev/video0")
    format: Literal["YUYV", "MJPG", "GREY"] | None = None
    """What to ask the camera for; OpenCV's choice if not given."""


class V4l2(Camera[V4l2Settings]):
    """Captures frames with the focus fixed, and drops those beyond the rate asked for."""

    Settings = V4l2Settings

    _capture: Any = None

    def open(self) -> None:
        settings = self.settings
        # Otherwise a camera that has hung holds up each grab for 10 s.
        os.environ.setdefault("OPENCV_VIDEOIO_V4L_SELECT_TIMEOUT", "3")
        self._cv2 = cv2 = require("cv2", "Install Waypost with its `vision` extra.")
        check_access(settings.device, "Plug the camera in; `ls /dev/v4l/by-id` lists cameras.")
        self._capture = capture = cv2.VideoCapture(str(settings.device.resolve()), cv2.CAP_V4L2)
        if not capture.isOpened():
            raise DeviceError(
                f"{settings.device} is in use, or does not capture video.",
                "Use a camera's first node (`index0`). One on a ribbon needs the picamera2 driver.",
            )
        if settings.format:
            capture.set(cv2.CAP_PROP_FOURCC, int.from_bytes(settings.format.encode(), "little"))
        capture.set(cv2.CAP_PROP_FRAME_WIDTH, settings.width)
        capture.set(cv2.CAP_PROP_FRAME_HEIGHT, settings.height)
        capture.set(cv2.CAP_PROP_FPS, settings.rate)
        capture.set(cv2.CAP_PROP_BUFFERSIZE, 2)
        capture.set(cv2.CAP_PROP_AUTOFOCUS, 0)  # Focusing changes the focal length.
        if settings.exposure:
            capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, _MANUAL_EXPOSURE)
            capture.set(cv2.CAP_PROP_EXPOSURE, max(round(settings.exposure / _EXPOSURE_UNIT), 1))
        width, height = map(capture.get, (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT))
        self.fit_lens(int(width), int(height), settings.field_of_view)
        self._due = -math.inf

    def read(self) -> Sequence[Frame]:
        cv2, capture, period = self._cv2, self._capture, 1 / self.settings.rate
        if not capture.grab():
            raise DeviceError(
                "It gives no pictures.",
                'Check its cable, stop other programs that use it, or try `format = "MJPG"`.',
            )
        stamp = self.capture_time(capture.get(cv2.CAP_PROP_POS_MSEC) / 1000)
        # Many cameras ignore the rate asked for. A surplus frame is dropped before it is decoded.
        if stamp < self._due:
            return ()
        self._due = max(self._due, stamp - period / 4) + period
        whole, image = capture.retrieve()
        if not whole or image.shape[:2] != (self.lens.height, self.lens.width):
            return ()
        if image.ndim == 3 and not self.settings.colour:
            image = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
        return (self.frame(stamp, image),)

    def close(self) -> None:
        capture, self._capture = self._capture, None
        if capture is not None:
            capture.release()


DRIVER = V4l2
