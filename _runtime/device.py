"""Keeps one device open, and says how it is doing."""

import contextlib
import logging
import math
import queue
import threading
import time
import traceback
from collections import deque
from collections.abc import Sequence
from typing import Any

from .._common.errors import WaypostError
from ..drivers import Base, DeviceError, Driver, Frame, Health, Sample
from ..drivers._guard import LAPSE

_WORKING = Health(True)
_FIRST_RETRY, _LONGEST_RETRY = 0.25, 2.0
"""Seconds before a device that failed is opened again, doubling. One that is plugged back in works
within the longest."""
_MAX_SAMPLES = 256
"""Samples kept between two ticks. If the loop stalls for longer, the oldest are dropped."""
_POLL_GAP = 0.5
"""Seconds by which a read may be late before the gap no longer counts against the device."""

_logger = logging.getLogger(__name__)


class Device:
    """A thread opens and closes the driver. In between, the driver belongs to that thread or,
    if it never blocks, is lent to the control loop."""

    def __init__(self, driver: Driver[Any]) -> None:
        self.driver = driver
        self.openings = 0
        self._base = driver if isinstance(driver, Base) else None
        self._state: Health | None = None
        self.is_open = self._on_loop = False
        self._last_sample = self._last_read = 0.0
        self._samples: deque[Sample] = deque(maxlen=_MAX_SAMPLES)
        self._frames: deque[Frame] = deque(maxlen=1)
        self._command = (0.0, 0.0, -math.inf)
        self._wakeup: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name=driver.name, daemon=True)

    @property
    def health(self) -> Health | None:
        """None until the first attempt has shown something."""
        return (self.is_open and self.driver.warning) or self._state

    def start(self) -> None:
        self._thread.start()

    def take(self) -> Sequence[Sample]:
        if self._on_loop:
            try:
                return self._read()
            except Exception as error:  # noqa: BLE001 (no driver may bring the daemon down)
                self._hand_back(error)
        waiting = self._samples
        samples = [waiting.popleft() for _ in range(len(waiting))]
        if self._frames:
            samples.append(self._frames.pop())
        return samples

    def drive(self, left: float, right: float) -> None:
        if self._on_loop and self._base:
            try:
                self._base.drive(left, right)
            except Exception as error:  # noqa: BLE001
                self._hand_back(error)
        elif self.driver.interval is not None:
            moving = left or right or any(self._command[:2])
            self._command = (left, right, time.monotonic())
            if moving:
                self._wake()

    def stop(self) -> None:
        self._on_loop = False
        self.driver.stopping.set()
        self._wake()

    def join(self, deadline: float) -> None:
        if self._thread.is_alive():
            self._thread.join(max(deadline - time.monotonic(), 0))

    def _run(self) -> None:
        driver, delay = self.driver, _FIRST_RETRY
        while not driver.stopping.is_set():
            try:
                driver.open()
                self.openings += 1
                self._last_sample = self._last_read = time.monotonic()
                self.is_open, delay = True, _FIRST_RETRY
                self._lend() if driver.interval is None else self._serve(driver.interval)
            except Exception as error:  # noqa: BLE001
                self._fail(error)
            self.is_open = False
            try:
                driver.close()
            except Exception:
                _logger.debug("Closing %s failed.", driver.name, exc_info=True)
            driver.stopping.wait(delay)
            # Old samples must not be mistaken for those of the next opening.
            self._samples = deque(maxlen=_MAX_SAMPLES)
            delay = min(delay * 2, _LONGEST_RETRY)

    def _lend(self) -> None:
        self._on_loop = True
        while self._on_loop and not self.driver.stopping.is_set():
            self._wakeup.get()
        self._on_loop = False

    def _serve(self, interval: float) -> None:
        due = time.monotonic()
        while not self.driver.stopping.is_set():
            if self._base:
                self._base.drive(*self._speeds_in_force(self._base))
            for sample in self._read():
                if isinstance(sample, Frame):
                    self._frames.append(sample)
                else:
                    self._samples.append(sample)
            now = time.monotonic()
            # A base is woken by each tick while it moves, and otherwise by the clock.
            due = now + interval * 1.5 if self._base else max(due + interval, now)
            if due > now:
                with contextlib.suppress(queue.Empty):
                    self._wakeup.get(timeout=due - now)

    def _speeds_in_force(self, base: Base[Any]) -> tuple[float, float]:
        """A base that has stopped answering also holds up this thread, so the control loop's own
        stop would reach it late."""
        left, right, given = self._command
        renewed = min(given, self._last_sample) if base.regulated else given
        return (left, right) if time.monotonic() < renewed + LAPSE else (0.0, 0.0)

    def _read(self) -> Sequence[Sample]:
        started = time.monotonic()
        if started > self._last_read + _POLL_GAP + (self.driver.interval or 0):
            self._last_sample = started  # We were not reading, so the silence is our own.
        samples = self.driver.read()
        self._last_read = now = time.monotonic()
        if samples:
            self._last_sample, self._state = now, _WORKING
        elif now > self._last_sample + self.driver.patience:
            self._last_sample = now
            if error := self.driver.silence():
                raise error
        return samples

    def _hand_back(self, error: Exception) -> None:
        self._fail(error)
        self._on_loop = False
        self._wake()

    def _fail(self, error: Exception) -> None:
        redact = self.driver.redact
        if isinstance(error, DeviceError):
            problem, fix = error.health.problem, error.health.fix
            state = Health(False, problem and redact(problem), fix and redact(fix))
        elif isinstance(error, WaypostError | OSError):
            state = Health(False, f"{redact(str(error)).rstrip('.')}.")
        else:
            problem = f"Its driver failed with {redact(repr(error))}."
            state = Health(False, problem, "Report this as a bug.")
            if state != self._state:
                trace = redact("".join(traceback.format_exception(error)))
                _logger.error("The driver of %s failed.\n%s", self.driver.name, trace)
        self.is_open = False
        if not self.driver.stopping.is_set():
            self._state = state

    def _wake(self) -> None:
        if self._wakeup.empty():
            self._wakeup.put(None)
