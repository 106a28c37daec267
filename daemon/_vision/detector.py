"""Looks at each frame once, beside the control loop, for all who are interested."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import cv2

from ..._common.ports import Ports
from ..._common.timing import Periodic
from ..._maps.tag_families import family_named
from ...drivers._readings import Frame, Reading
from .._core.events import Report
from .._core.feature import Feature
from .._localization.localization import Localization
from .reader import read_frame
from .sighting import Sighting

LANE = "vision"

_STALE = 1.0
"""A frame older than this (s) is not worth reading."""
_COMPLAINT_PERIOD = 60.0
"""Seconds between warnings of unreadable frames, which mostly come with every frame."""


class View(NamedTuple):
    """A frame, and the tags in it that a subscriber asked for."""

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
    while_riding: bool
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

    def __init__(self, ports: Ports, localization: Localization, report: Report) -> None:
        self._ports, self._localization, self._report = ports, localization, report
        self._subscriptions: list[TagSubscription] = []
        self._reading: set[str] = set()
        self._complaints = Periodic(_COMPLAINT_PERIOD)
        self.cameras: dict[str, float] = {}
        """When each camera's latest frame was taken."""
        cv2.setNumThreads(1)

    def subscribe(
        self,
        then: Callable[[View], None],
        codes: bool = True,
        family: str | None = None,
        rate: float = 5.0,
        camera: str | None = None,
        while_riding: bool = False,
    ) -> TagSubscription:
        """``then`` is called on the loop for every frame read, with or without tags in it.

        While another robot does the localising, frames are read only for ``while_riding``.
        """
        if family:
            family_named(family)
        taker = TagSubscription(then, codes, family, rate, camera, while_riding)
        self._subscriptions = [*(each for each in self._subscriptions if not each.closed), taker]
        return taker

    def wants(self, now: float, camera: str = "camera") -> bool:
        """Whether a frame taken now would be read."""
        return bool(self._wanted_by(now, camera))

    def on_reading(self, reading: Reading) -> None:
        if not isinstance(reading, Frame):
            return
        stamp, camera = reading.stamp, reading.source
        self.cameras[camera] = stamp
        if self._ports.clock() - stamp > _STALE or not (takers := self._wanted_by(stamp, camera)):
            return
        for taker in takers:
            taker.take(stamp, camera)
        codes, families = (
            any(each.codes for each in takers),
            {each.family for each in takers if each.family},
        )
        self._reading.add(camera)
        self._ports.workers.submit(
            LANE,
            partial(read_frame, reading.image, codes, sorted(families)),
            partial(self._deliver, reading, takers),
        )

    def close(self) -> None:
        for taker in self._subscriptions:
            taker.close()

    def _wanted_by(self, now: float, camera: str) -> list[TagSubscription]:
        riding, busy = self._localization.overridden, camera in self._reading
        active = (each for each in self._subscriptions if each.while_riding or not riding)
        return [] if busy else [each for each in active if each.wants(now, camera)]

    def _deliver(
        self, frame: Frame, takers: list[TagSubscription], job: Future[list[Sighting]]
    ) -> None:
        self._reading.discard(frame.source)
        if error := job.exception():
            if self._complaints.due(self._ports.clock()):
                text = f"A frame from {frame.source} could not be read: {error}"
                self._report("camera", text, "warning")
            return
        sightings = [sighting for sighting in job.result() if not sighting.mirrored]
        for taker in takers:
            if not taker.closed:
                taker.then(View(frame, list(filter(taker.concerns, sightings))))
