"""Looks at each frame once, beside the control loop, for all who are interested."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import cv2

from ..._maps.tag_families import family_named
from ...drivers._readings import Frame, Reading
from .._core.feature import Feature
from .reader import read_frame
from .sighting import Sighting

if TYPE_CHECKING:
    from .._app.robot import Robot

LANE = "vision"

_STALE = 1.0
"""A frame older than this (s) is not worth reading."""
_COMPLAINT_INTERVAL = 60.0


class View(NamedTuple):
    frame: Frame
    sightings: list[Sighting]


@dataclass(eq=False)
class TagSubscription:
    """A standing request for views. Set ``rate`` (frames a second, of each camera) at any time."""

    then: Callable[[View], None]
    codes: bool
    family: str | None
    rate: float
    camera: str | None
    closed: bool = False
    _turns: dict[str, float] = field(default_factory=dict)

    def close(self) -> None:
        self.closed = True

    def wants(self, now: float, camera: str) -> bool:
        if self.closed or self.rate <= 0 or self.camera not in (None, camera):
            return False
        return camera not in self._turns or now >= self._turns[camera] + 1 / self.rate - 1e-6

    def take(self, now: float, camera: str) -> None:
        # Counting from when the turn was due keeps the mean rate, whatever the camera's own.
        due = self._turns.get(camera, now) + 1 / self.rate
        self._turns[camera] = due if 0 <= now - due < 1 / self.rate else now

    def concerns(self, sighting: Sighting) -> bool:
        return self.codes if sighting.text is not None else sighting.family == self.family


class TagDetector(Feature):
    """While one of a camera's frames is being read, its next ones are dropped."""

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._watches: list[TagSubscription] = []
        self._reading: set[str] = set()
        self._complain_after = robot.now
        self.cameras: dict[str, float] = {}
        """When each camera's latest frame was taken."""
        cv2.setNumThreads(1)

    def watch(
        self,
        then: Callable[[View], None],
        codes: bool = True,
        family: str | None = None,
        rate: float = 5.0,
        camera: str | None = None,
    ) -> TagSubscription:
        """``then`` is called on the loop for every frame read, with or without tags in it."""
        if family:
            family_named(family)
        watch = TagSubscription(then, codes, family, rate, camera)
        self._watches = [*(each for each in self._watches if not each.closed), watch]
        return watch

    def wants(self, now: float, camera: str = "camera") -> bool:
        """Whether a frame taken now would be read."""
        return camera not in self._reading and any(w.wants(now, camera) for w in self._watches)

    def on_reading(self, reading: Reading) -> None:
        if not isinstance(reading, Frame):
            return
        stamp, camera = reading.stamp, reading.source
        self.cameras[camera] = stamp
        if self._robot.now - stamp > _STALE or not self.wants(stamp, camera):
            return
        watches = [watch for watch in self._watches if watch.wants(stamp, camera)]
        for watch in watches:
            watch.take(stamp, camera)
        codes, families = any(w.codes for w in watches), {w.family for w in watches if w.family}
        self._reading.add(camera)
        self._robot.ports.workers.submit(
            LANE,
            partial(read_frame, reading.image, codes, sorted(families)),
            partial(self._deliver, reading, watches),
        )

    def close(self) -> None:
        for watch in self._watches:
            watch.close()

    def _deliver(
        self, frame: Frame, watches: list[TagSubscription], job: Future[list[Sighting]]
    ) -> None:
        self._reading.discard(frame.source)
        if error := job.exception():
            if self._robot.now >= self._complain_after:
                self._complain_after = self._robot.now + _COMPLAINT_INTERVAL
                text = f"A frame from {frame.source} could not be read: {error}"
                self._robot.event("camera", text, "warning")
            return
        sightings = [sighting for sighting in job.result() if not sighting.mirrored]
        for watch in watches:
            if not watch.closed:
                watch.then(View(frame, list(filter(watch.concerns, sightings))))
