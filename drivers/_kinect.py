"""The first Kinect, through libfreenect: pictures, registered depth, and a range scan."""

import contextlib
import fcntl
import math
import os
import select
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta, field

from . import _kinect_child as child
from ._camera import Camera, CameraSettings
from ._depth_scan import DepthScanner, ScanSettings
from ._driver import DeviceError
from ._readings import Frame, Scan

_FIELD_OF_VIEW = 2 * math.atan(child.WIDTH / 2 / 525)
"""Radians across the picture, from the colour camera's usual focal length of 525 pixels."""
_FARTHEST_MM = 10_000
"""Millimetres from which libfreenect's depth is invalid."""
_START_SECONDS, _FRAME_SECONDS = 15.0, 2.0
"""Seconds to wait for the first frame, for which the device is opened, and for later ones."""


class KinectSettings(CameraSettings, frozen=True, kw_only=True):
    """The settings of ``driver = "kinect"``."""

    rate: Annotated[float, Meta(ge=1, le=30)] = 10.0
    index: Annotated[int, Meta(ge=0, le=15)] = 0
    latency: Annotated[float, Meta(ge=0, le=0.2)] = 0.05
    """Seconds from exposure to delivery. The device's own clock cannot be related to ours."""
    ranges: bool = True
    """Whether depth also serves as a range scan."""
    scan: ScanSettings = field(default_factory=ScanSettings)


class Kinect(Camera[KinectSettings]):
    """Fetches each frame from a child process, which is killed if libfreenect hangs."""

    Settings = KinectSettings

    _process: subprocess.Popen[bytes] | None = None

    def __init__(self, name: str, settings: KinectSettings) -> None:
        super().__init__(name, settings)
        self.gives = (Frame, Scan) if settings.ranges else (Frame,)
        self.interval = 1 / settings.rate

    def open(self) -> None:
        settings = self.settings
        self.fit_lens(child.WIDTH, child.HEIGHT, _FIELD_OF_VIEW)
        self.warning = None  # Kinects differ little, so the usual figures will do.
        self._scanner = None
        if settings.ranges:
            self._scanner = DepthScanner(self.lens, settings.mount, settings.scan, self.name)
        self._process = process = subprocess.Popen(
            [sys.executable, "-IS", child.__file__, str(settings.index)],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        assert process.stdin and process.stdout
        self._requests, self._answers = process.stdin.fileno(), process.stdout.fileno()
        with contextlib.suppress(OSError):
            fcntl.fcntl(self._answers, fcntl.F_SETPIPE_SZ, 1 << 20)
        self._buffer = bytearray(child.DEPTH_BYTES + child.COLOUR_BYTES)
        self._capture(_START_SECONDS)

    def read(self) -> Sequence[Frame | Scan]:
        stamp = self._capture(_FRAME_SECONDS) - self.settings.latency
        shape = (child.HEIGHT, child.WIDTH)
        millimetres = np.ndarray(shape, "<u2", self._buffer)
        rgb = np.ndarray((*shape, 3), np.uint8, self._buffer, child.DEPTH_BYTES)
        depth = np.multiply(millimetres, np.float32(0.001), dtype=np.float32)
        depth[millimetres >= _FARTHEST_MM] = 0
        # Green stands for grey: the sensor has twice as many of those pixels.
        image = (rgb[..., ::-1] if self.settings.colour else rgb[..., 1]).copy()
        frame = self.frame(stamp, image, depth)
        return (self._scanner.scan(stamp, depth), frame) if self._scanner else (frame,)

    def close(self) -> None:
        process, self._process = self._process, None
        if process and process.stdin:
            with process:
                process.stdin.close()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(0.5)
                process.kill()

    def _capture(self, seconds: float) -> float:
        deadline, head = time.monotonic() + seconds, bytearray(child.HEAD.size)
        with contextlib.suppress(BrokenPipeError):  # Reading the answer reports it.
            os.write(self._requests, b"?")
        self._fill(head, deadline)
        status, stamp = child.HEAD.unpack(head)
        if status == child.NO_LIBRARY:
            raise DeviceError("libfreenect is missing.", "Run `sudo apt install libfreenect0.5`.")
        if status != child.OK:
            raise DeviceError(
                "No Kinect can be opened.",
                "It needs 12 V besides USB: `lsusb -d 045e:` should list a camera. If it does, "
                "run `sudo waypost install` for the udev rules and plug it in again.",
            )
        self._fill(self._buffer, deadline)
        return float(stamp)

    def _fill(self, buffer: bytearray, deadline: float) -> None:
        rest = memoryview(buffer)
        while rest:
            self.pause(0)
            if select.select([self._answers], [], [], 0.1)[0]:
                if not (count := os.readv(self._answers, [rest])):
                    raise DeviceError("libfreenect has crashed.", "Check the Kinect's USB cable.")
                rest = rest[count:]
            elif time.monotonic() > deadline:
                raise DeviceError("It gives no pictures.", "Check its 12 V supply and its cable.")


DRIVER = Kinect
