"""A unit as a process: a thread waits for pictures, and hands each to the event loop."""

import asyncio
import contextlib
import logging
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from ..._common.ports import Ports
from ..._runtime.device import Device
from ...drivers import Driver, Frame, Sample
from .calibration import FloorCalibration
from .unit import Unit

_SETTLE = 1.0
"""Seconds that the camera is held back after connecting, while the robots' retained patterns
arrive. Otherwise the start of a video would be searched for nothing."""

_log = logging.getLogger(__name__)


class _Relay(Driver[Any]):
    """Wraps a camera's driver, and posts each frame to the event loop as soon as it is read.

    At most two frames wait there; the camera's thread blocks for a while and then drops one.
    """

    def __init__(
        self, camera: Driver[Any], deliver: Callable[[Frame], None], ended: Callable[[], None]
    ) -> None:
        super().__init__(camera.name, camera.settings)
        self.interval, self.patience = camera.interval or 0.0, camera.patience
        self.stopping = camera.stopping
        self._camera, self._deliver, self._ended = camera, deliver, ended
        self._loop, self._slots = asyncio.get_running_loop(), threading.Semaphore(2)

    def open(self) -> None:
        self._camera.open()

    def read(self) -> Sequence[Sample]:
        try:
            frames = [sample for sample in self._camera.read() if isinstance(sample, Frame)]
        except EOFError:
            _log.info("The video has ended.")
            self.stopping.set()
            self._post(self._ended)
            return ()
        for frame in frames:
            if self._slots.acquire(timeout=0.5):
                self._post(self._take, frame)
        return frames

    def close(self) -> None:
        self._camera.close()

    def _post(self, callback: Callable[..., None], *arguments: Frame) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed meanwhile.
            self._loop.call_soon_threadsafe(callback, *arguments)

    def _take(self, frame: Frame) -> None:
        self._slots.release()
        self._deliver(frame)


class Station(Unit):
    """A unit with its camera. Construct it on the running loop, where ``ended`` is called at the
    end of a video."""

    def __init__(
        self,
        name: str,
        calibration: FloorCalibration,
        ports: Ports,
        source: Driver[Any],
        ended: Callable[[], None],
    ) -> None:
        super().__init__(name, calibration, ports)
        self._device = Device(_Relay(source, self.on_frame, ended))
        self._offline, self._started = ports.clock(), False

    def tick(self) -> None:
        if not self._started:
            now = self._last_frame = self._ports.clock()
            if not self._ports.bus.connected:
                self._offline = now
            elif now - self._offline >= _SETTLE and self.ready:
                self._started = True
                self._device.start()
        health = self._device.health
        failed = health and not health.ok and f"{health.problem} {health.fix or ''}".strip()
        self.camera_problem = f"The camera has failed. {failed}" if failed else None
        super().tick()

    def close(self) -> None:
        self._device.stop()
        super().close()
        self._device.join(time.monotonic() + 2)
