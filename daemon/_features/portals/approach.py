"""Finding a portal tag and driving up to it until its QR code reads, with no map and no pose."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from msgspec.structs import replace

from ...._common.errors import Code, WaypostError
from ...._common.geometry import Pose
from ...._common.tasks import Task, pause, run_until, wait_until
from ...._maps.building import Spot
from ...._maps.portal_tag import CODE_OFFSET
from ..._navigation.local_frame import DeadReckoning, local_costmap
from ..._navigation.navigator import Navigator
from ..._navigation.recoveries import face
from .spots import drive_to_any

if TYPE_CHECKING:
    from .observer import MarkerView, PortalObserver, TagReading


class ApproachParams(NamedTuple):
    """In metres and seconds. Chosen by judgement, and checked on the rendered tags of ``make bench-
    portals``."""

    reach: float = 6.0
    """How far from where it starts the robot will go for a tag."""
    leash: float = 1.0
    """How much further from a tag than it started the robot may get."""
    tags: int = 3
    spots: int = 6
    time_a_tag: float = 90.0
    """It tries so many tags, each from so many spots, for so long."""
    patience: float = 10.0
    """In place of ``navigation.patience``, as there are other spots and tags to try."""
    code_pixels: float = 80.0
    good_pixels: float = 65.0
    """How large a tag should look from the spot to read it at, and how large will do."""
    closing_in: float = 6.0
    """For how long it goes on towards a tag that reads but looks smaller."""
    far: float = 3.0
    far_spots: tuple[float, ...] = (2.2, 1.6)
    near_spots: tuple[float, ...] = (1, 0.75, 1.2)
    """In reading distances: from beyond ``far`` it first drives to one of the far spots, since
    the way that a tag faces is seen well only from nearby."""
    angles: tuple[float, ...] = (0, 25, -25, 45, -45)
    """Of the spots from straight before the tag, in degrees."""
    looks: int = 9
    turn_tolerance: float = 0.2
    still: float = 0.7
    """It looks round in so many steps, each this exact (rad), and stands so long at each."""


_P = ApproachParams()
_CAMERA_PATIENCE = 5.0
"""Seconds that a camera may take to send its first frame."""


class Approach:
    """It drives in odometry's frame."""

    def __init__(self, navigator: Navigator, observer: PortalObserver) -> None:
        self._navigator, self._observer = navigator, observer
        self._clock, self._track = navigator.clock, navigator.track

    def read_tag(self) -> Task[TagReading]:
        observer, track = self._observer, self._track
        ready = wait_until(lambda: observer.can_see and track.latest, self._clock, _CAMERA_PATIENCE)
        if not (yield from ready):
            text = "The robot cannot look for a portal tag: its camera or odometry is silent."
            raise WaypostError(text, Code.NO_TAG)
        observer.reading, observer.insist, enough = None, True, math.inf

        def has_read() -> bool:
            """A code reads from further off than it gives a good pose, so go on a little."""
            nonlocal enough
            if reading := observer.reading:
                enough = min(enough, self._clock() + _P.closing_in)
            return bool(reading and (reading.pixels > _P.good_pixels or self._clock() > enough))

        try:
            try:
                yield from run_until(self._try_tags(), has_read)
            except WaypostError:
                if observer.reading is None:
                    raise
            yield from pause(self._clock, 1.5 * _P.still)  # A picture at rest gives a better pose.
        finally:
            observer.insist = False
        if observer.reading is None:
            raise WaypostError("The tag was lost from sight.", Code.NO_TAG)
        return observer.reading

    def look_round(self, wanted: set[int] | None, unwanted: set[int]) -> Task[MarkerView | None]:
        """Turn on the spot, in steps so that pictures are sharp, until a marker is in view."""
        first = self._track.pose.yaw
        for look in range(_P.looks):
            yaw = first + look * math.tau / _P.looks
            yield from face(self._navigator, yaw, lambda: self._track.pose, _P.turn_tolerance)
            since = self._navigator.now()
            yield from pause(self._clock, _P.still)
            if in_view := [
                each for each in self._seen(since, unwanted) if wanted is None or each.id in wanted
            ]:
                return min(in_view, key=lambda each: each.seen.pose.distance(Pose()))
        return None

    def _seen(self, since: float, unwanted: set[int]) -> list[MarkerView]:
        markers = self._observer.markers.values()
        return [each for each in markers if each.stamp >= since and each.id not in unwanted]

    def _try_tags(self) -> Task[None]:
        """It can only fail: it is closed when a tag has been read."""
        began, start, tried, reasons = self._navigator.now(), self._track.pose, set[int](), []
        while len(tried) < _P.tags:
            view = yield from self.look_round(None, tried)
            if (view := view or next(iter(self._seen(began, tried)), None)) is None:
                break
            tried.add(view.id)
            # Only now, as the robot may have found its pose, and so its masks, while it looked.
            costmap = yield from local_costmap(self._navigator, _P.reach)
            with self._navigator.in_frame(DeadReckoning(self._track), costmap) as local:
                reasons.append((yield from self._try_tag(local, view)))
                # Back to where tags could be seen, from whatever corner this one led to.
                with suppress(WaypostError):
                    yield from self._bounded(drive_to_any(local, [start], face=False), start)
        raise WaypostError(" ".join(reasons) or "There is no portal tag in view.", Code.NO_TAG)

    def _try_tag(self, local: Navigator, view: MarkerView) -> Task[str]:
        """Returns why it was of no use."""
        refusals, hasty = (
            self._observer.refusals,
            replace(local.config.navigation, patience=_P.patience),
        )
        local.configure(replace(local.config, navigation=hasty))
        refusals.clear()
        yield from pause(self._clock, _P.still / 2)  # For a first scan.
        try:
            visit = self._bounded(self._visit(local, view), view.pose)
            yield from run_until(visit, partial(refusals.get, view.id))
        except WaypostError as error:
            return f"Tag {view.id} could not be read. {error}"
        return refusals[view.id]

    def _bounded(self, task: Task[object], target: Pose) -> Task[None]:
        """On open floor there always seems to be another way round. Do not go looking for it."""
        deadline, leash = (
            self._clock() + _P.time_a_tag,
            self._track.pose.distance(target) + _P.leash,
        )

        def overdue() -> bool:
            return self._clock() > deadline or self._track.pose.distance(target) > leash

        if (yield from run_until(task, overdue)):
            raise WaypostError("The way to it is blocked.", Code.BLOCKED)

    def _visit(self, local: Navigator, view: MarkerView) -> Task[None]:
        tried: set[int] = set()
        for _ in range(_P.spots):
            view = self._observer.markers.get(view.id, view)
            distance = self._observer.size * view.focal_length / _P.code_pixels
            if view.pose.distance(self._track.pose.compose(view.camera)) > _P.far * distance:
                yield from drive_to_any(local, self._poses(view, distance, _P.far_spots))
            else:
                poses = self._poses(view, distance, _P.near_spots)
                left = [pose for index, pose in enumerate(poses) if index not in tried]
                tried.add(poses.index((yield from drive_to_any(local, left))))
            yield from pause(self._clock, 2 * _P.still)
        raise WaypostError("Its QR code does not read. Is it clean, and at the camera's height?")

    def _poses(self, view: MarkerView, distance: float, shares: tuple[float, ...]) -> list[Pose]:
        """Where the robot must stand for its camera to be at each spot."""
        tag, here = view.pose, self._track.pose
        if not view.heading_known:
            tag = tag._replace(yaw=math.atan2(here.y - tag.y, here.x - tag.x))
        middle = tag.compose(Pose(0, CODE_OFFSET * self._observer.size / 2))
        spots = [
            Spot(each * distance, math.radians(angle)) for each in shares for angle in _P.angles
        ]
        return [spot.before(middle).compose(view.camera.inverse()) for spot in spots]
