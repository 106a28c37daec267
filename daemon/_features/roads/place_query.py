"""Sends the hub pictures while the robot passes a place that has a reference picture."""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from ...._common.errors import WaypostError
from ...._common.geometry import Pose
from ...._common.ports import Ports
from ...._protocol.requests import Answer
from ...._protocol.roads import PICTURE_SIDE, PLACE, PlaceAnswer, PlaceRequest
from ...._runtime.requests import Requester
from ....drivers._readings import Frame
from .estimator import PlaceFix, RoadBelief, fix_reach
from .reckoning import Mark


class PlaceParams(NamedTuple):
    """In metres and seconds. Chosen by judgement, and checked on the simulated `roads` scenario."""

    near: float = 7.0
    farthest: float = 60.0
    """Pictures are sent from so near to a place; from further, up to the second, if unsure."""
    least_step: float = 0.5
    most_step: float = 4.0
    least_interval: float = 0.2
    """Between pictures."""
    one_pass: float = 20.0
    """Matches within this distance belong to one pass of a place."""
    sharp: float = 1.5
    """Once a match has been this accurate and they get worse by half, the place is passed."""
    outlier: float = 3.0
    """A match that is so many times less accurate than the best of its pass is dropped."""


_P = PlaceParams()
_MAX_OPEN, _PATIENCE = 6, 15.0
"""Pictures that may await an answer, and for how many seconds: more would only queue at the hub."""


class PlaceQuery:
    """``found`` is given each match."""

    def __init__(self, link: Requester, ports: Ports, found: Callable[[PlaceFix], None]) -> None:
        self._link, self._ports, self._found = link, ports, found
        self._last: Mark | None = None
        self._best: PlaceFix | None = None
        self._pass: deque[PlaceFix] = deque(maxlen=32)
        self._passed = False
        self._open = 0
        self.sent = 0
        self.problem: str | None = None

    def wants(self, mark: Mark, spread: float, distance: float) -> bool:
        """``distance`` is to the nearest place. The nearer it is, the denser the pictures."""
        if (best := self._best) and (since := mark.distance(best.mark)) < _P.one_pass:
            if self._passed:
                return False
            # During a pass, the last match tells the distance better than the estimate does.
            distance = min(distance, max(0, best.accuracy - since) + max(0, since - _P.near))
        if distance > min(_P.near + 2 * spread, _P.farthest):
            return False
        if self._open >= _MAX_OPEN or not self._ports.bus.connected:
            return False
        step = min(max(spread / 3, distance / 2, _P.least_step), _P.most_step)
        last = self._last
        return last is None or (
            mark.distance(last) >= step and mark.stamp >= last.stamp + _P.least_interval
        )

    def send(self, frame: Frame, mark: Mark, belief: RoadBelief) -> None:
        self._last = mark
        self._open += 1
        camera = Pose(mark.x, mark.y, mark.yaw).compose(frame.mount.planar)
        mark = mark._replace(x=camera.x, y=camera.y)
        lens, shrink = frame.lens, min(1.0, PICTURE_SIDE / max(frame.image.shape[:2]))
        request = PlaceRequest(
            belief.at(mark).degrees,
            min(fix_reach(belief), 200.0),
            (float(lens.fx * shrink), float(lens.fy * shrink)),
            (float((lens.cx + 0.5) * shrink - 0.5), float((lens.cy + 0.5) * shrink - 0.5)),
            [float(value) for value in lens.distortion],
        )

        def encoded(job: Future[bytes]) -> None:
            if error := job.exception():
                self._open -= 1
                self.problem = f"A picture could not be encoded: {error}"
                return
            self.sent += 1
            # A lost picture is not worth sending again: the next is on its way.
            self._link.ask(
                PLACE, request, job.result(), timeout=_PATIENCE, retry=math.inf, then=answered
            )

        def answered(job: Future[Answer[PlaceAnswer]]) -> None:
            self._open -= 1
            try:
                place = job.result().body.place
            except WaypostError as error:
                self.problem = str(error)
                return
            self.problem = None
            if place:
                position = place.latitude, place.longitude
                self._found(PlaceFix(mark, *position, place.accuracy, place.key))

        self._ports.workers.submit("pictures", lambda: _jpeg(frame, shrink), encoded)

    def refine(self, fix: PlaceFix) -> PlaceFix | None:
        """The best fix that this pass of the place has given so far; None if this adds nothing.

        The robot was nearest in the midst of the pictures that look most like the reference.
        """
        best = self._best
        if not best or best.source != fix.source or fix.mark.distance(best.mark) >= _P.one_pass:
            self._pass.clear()
            best, self._passed = fix, False
        self._best = best = min(best, fix, key=lambda each: each.accuracy)
        self._passed |= best.accuracy < _P.sharp and fix.accuracy > 1.5 * best.accuracy
        if fix.accuracy > _P.outlier * best.accuracy:
            return None
        self._pass.append(fix)
        marks, weights = zip(*((each.mark, each.accuracy**-4) for each in self._pass), strict=True)
        mean = Mark(*np.average(marks, axis=0, weights=weights).tolist())
        return best._replace(mark=mean._replace(yaw=best.mark.yaw))


def _jpeg(frame: Frame, shrink: float) -> bytes:
    import cv2

    image = frame.image
    grey = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else image
    if shrink < 1:
        grey = cv2.resize(grey, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
    return cv2.imencode(".jpg", grey, (cv2.IMWRITE_JPEG_QUALITY, 85))[1].tobytes()
