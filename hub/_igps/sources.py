"""Where a unit's pictures come from: a camera's driver, or a video file."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from ..._common.errors import WaypostError
from ..._common.files import cause
from ...drivers import DeviceSettings, Driver, Frame, Lens
from ...drivers._registry import create_driver
from .settings import UnitConfig, VideoFileSettings


class VideoFile(Driver[DeviceSettings]):
    """Plays a video file as a live camera. ``read`` raises ``EOFError`` at its end."""

    def __init__(self, settings: VideoFileSettings) -> None:
        super().__init__("video", DeviceSettings(driver="video"))
        self._settings, self._capture = settings, cv2.VideoCapture()
        self._period = self._due = 0.0
        # Fail at once: unlike a camera, a bad file will not recover if it is opened again.
        self.open()
        try:
            self.read()
        except EOFError:
            raise WaypostError(f"{settings.file} has no pictures in it.") from None
        finally:
            self.close()

    def open(self) -> None:
        path, rate = self._settings.file, self._settings.rate
        try:
            path.open("rb").close()
        except OSError as error:
            raise WaypostError(f"Cannot read {path}: {cause(error)}.") from error
        # An absolute path is never taken for a URL.
        if not self._capture.open(str(path.absolute()), cv2.CAP_FFMPEG):
            raise WaypostError(f"{path} is damaged, or is not a video.")
        if rate is None:
            stated = self._capture.get(cv2.CAP_PROP_FPS)
            rate = stated if 1 <= stated <= 1000 else 15
        self._period = 1 / max(rate, 1) if rate else 0.0

    def read(self) -> Sequence[Frame]:
        whole, image = self._capture.read()
        if not whole and self._settings.loop:
            self.open()
            whole, image = self._capture.read()
        if not whole:
            raise EOFError
        now = time.monotonic()
        self._due = max(self._due + self._period, now)
        if self._due > now:
            time.sleep(self._due - now)
        # The unit takes its lens from its own calibration, never from a frame.
        lens = Lens(image.shape[1], image.shape[0], 1, 1, 0, 0)
        return (Frame(self._due, np.asarray(image, np.uint8), lens),)

    def close(self) -> None:
        self._capture.release()


def create_source(config: UnitConfig, folder: Path) -> Driver[Any]:
    if config.video:
        return VideoFile(config.video)
    driver = create_driver("camera", {"colour": True} | (config.camera or {}), folder)
    if Frame not in driver.gives:
        raise WaypostError("The `driver` in [camera] is not a camera's.")
    return driver
