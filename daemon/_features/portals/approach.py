"""Finding a portal tag and driving up to it until its QR code reads, with no map and no pose."""

from __future__ import annotations

import dataclasses
import math
from contextlib import closing, suppress
from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import replace

from ...._common.errors import WaypostError
from ...._common.geometry import Pose, Twist, wrap
from ...._common.tasks import Task, pause, result_of, wait_until
from ...._maps.building import Spot
from ...._maps.grid import FREE, Grid, SiteMap
from ...._maps.portal_tag import CODE_OFFSET
from ...._protocol.robot import Status
from ....drivers._readings import Scan
from ..._core.evidence import Estimate
from ..._core.track import OdometryTrack
from ..._navigation import navigator
from .observer import MarkerView, PortalObserver, TagReading
from .spots import drive_to_any

if TYPE_CHECKING:
    from ..._app.robot import Robot

_REACH = 6.0
"""How far (m) from where it starts the robot will go for a tag."""
_CELL = 0.05
_TAGS_TRIED, _SPOTS_TRIED, _TIME_A_TAG = 3, 6, 90.0
_LEASH = 1.0
"""How much further (m) from a tag than it started the robot may get."""
_PATIENCE = 10.0
_CODE_PIXELS, _GOOD_PIXELS = 80.0, 65.0
"""How large a tag should look from the spot to read it at, and how large will do."""
_CLOSING_IN = 6.0
_ANGLES = [math.radians(degrees) for degrees in (0, 25, -25, 45, -45)]
_LOOKS, _TURN_RATE, _PAUSE = 9, 0.9, 0.7
_CAMERA_PATIENCE = 5.0


class _DeadReckoning:
    """Odometry in the place of localisation, for a navigator on a blank map."""

    status = Status.TRACKING

    def __init__(self, track: OdometryTrack) -> None:
        self._track = track

    @property
    def estimate(self) -> Estimate | None:
        latest = self._track.latest
        return Estimate(latest.stamp, latest.pose, np.zeros((3, 3))) if latest else None

    def pose_at(self, stamp: float) -> Pose | None:
        return self._track.at(stamp)


class Approach:
    def __init__(self, robot: Robot, observer: PortalObserver) -> None:
        self._robot, self._observer, self._clock = robot, observer, robot.ports.clock
        self._navigator: navigator.Navigator | None = None

    def on_scan(self, scan: Scan) -> None:
        if self._navigator:
            self._navigator.on_scan(scan)

    def read_tag(self) -> Task[TagReading]:
        observer = self._observer
        ready = yield from wait_until(
            lambda: observer.can_see and self._robot.track.latest, self._clock, _CAMERA_PATIENCE
        )
        if not ready:
            raise WaypostError(
                "The robot cannot look for a portal tag: its camera or odometry is silent."
            )
        observer.reading, observer.insist = None, True
        try:
            yield from self._search()
            # A picture taken at rest gives the better pose.
            yield from pause(self._clock, 1.5 * _PAUSE)
        finally:
            observer.insist, self._navigator = False, None
        if observer.reading is None:
            raise WaypostError("The tag was lost from sight.")
        return observer.reading

    def look_round(self, wanted: set[int] | None, unwanted: set[int]) -> Task[MarkerView | None]:
        """Turn on the spot, in steps so that pictures are sharp, until a marker is in view."""
        for look in range(_LOOKS):
            if look:
                yield from self._turn(math.tau / _LOOKS)
            since = self._clock()
            yield from pause(self._clock, _PAUSE)
            in_view = [
                each
                for each in self._observer.markers.values()
                if each.stamp >= since
                and each.id not in unwanted
                and (wanted is None or each.id in wanted)
            ]
            if in_view:
                return min(in_view, key=lambda each: each.seen.pose.distance(Pose()))
        return None

    def _search(self) -> Task[None]:
        """A code reads from further off than it gives a good pose, so go on a little."""
        enough = math.inf
        try:
            with closing(self._try_tags()) as search:
                for twist in search:
                    if reading := self._observer.reading:
                        enough = min(enough, self._clock() + _CLOSING_IN)
                        if reading.pixels > _GOOD_PIXELS or self._clock() > enough:
                            return
                    yield twist
        except WaypostError:
            if self._observer.reading is None:
                raise

    def _try_tags(self) -> Task[None]:
        """Never ends well: it is closed when a tag has been read."""
        began, start = self._clock(), self._odometry()
        tried: set[int] = set()
        reasons: list[str] = []
        while len(tried) < _TAGS_TRIED:
            if tried and self._navigator:
                # Back to where tags could be seen, from whatever corner the last one led to.
                with suppress(WaypostError):
                    yield from self._bounded(
                        drive_to_any(self._navigator, [start], face=False), start
                    )
            glimpse = yield from self.look_round(None, tried)
            seen = self._observer.markers.values()
            glimpse = glimpse or next(
                (g for g in seen if g.stamp > began and g.id not in tried), None
            )
            if glimpse is None:
                break
            tried.add(glimpse.id)
            self._observer.refusal = None
            try:
                with closing(self._bounded(self._visit(glimpse), glimpse.pose)) as visit:
                    for twist in visit:
                        yield twist
                        if (refusal := self._observer.refusal) and refusal[0] == glimpse.id:
                            reasons.append(refusal[1])
                            break
            except WaypostError as error:
                reasons.append(f"Tag {glimpse.id} could not be read. {error}")
        raise WaypostError(" ".join(reasons) or "There is no portal tag in view.")

    def _bounded(self, task: Task[object], target: Pose) -> Task[None]:
        """On a blank map there always seems to be another way round. Do not go looking for it."""
        deadline, leash = self._clock() + _TIME_A_TAG, self._odometry().distance(target) + _LEASH
        with closing(task):
            for twist in task:
                yield twist
                if self._clock() > deadline or self._odometry().distance(target) > leash:
                    raise WaypostError("The way to it is blocked.")

    def _visit(self, glimpse: MarkerView) -> Task[None]:
        driver = self._navigator or (yield from self._blank_navigator())
        tried: set[int] = set()
        for _ in range(_SPOTS_TRIED):
            glimpse = self._observer.markers.get(glimpse.id, glimpse)
            distance = self._observer.size * glimpse.focal_length / _CODE_PIXELS
            away = glimpse.pose.distance(self._odometry().compose(glimpse.camera))
            if away > 3 * distance:
                # Which way it faces is seen well only from nearby, so go towards it first.
                stages = [
                    Spot(share * distance, angle) for share in (2.2, 1.6) for angle in _ANGLES
                ]
                yield from drive_to_any(driver, self._poses(glimpse, stages))
            else:
                spots = [
                    Spot(share * distance, angle) for share in (1, 0.75, 1.2) for angle in _ANGLES
                ]
                poses = self._poses(glimpse, spots)
                left = [pose for index, pose in enumerate(poses) if index not in tried]
                tried.add(poses.index((yield from drive_to_any(driver, left))))
            yield from pause(self._clock, 2 * _PAUSE)
        raise WaypostError("Its QR code does not read. Is it clean, and at the camera's height?")

    def _poses(self, glimpse: MarkerView, spots: list[Spot]) -> list[Pose]:
        """Where the robot must stand for its camera to be at each spot."""
        tag, here = glimpse.pose, self._odometry()
        if not glimpse.heading_known:
            tag = tag._replace(yaw=math.atan2(here.y - tag.y, here.x - tag.x))
        middle = tag.compose(Pose(0, CODE_OFFSET * self._observer.size / 2))
        return [spot.before(middle).compose(glimpse.camera.inverse()) for spot in spots]

    def _blank_navigator(self) -> Task[navigator.Navigator]:
        """To it, walls are obstacles like any other."""
        robot, here, side = self._robot, self._odometry(), round(2 * _REACH / _CELL)
        grid = Grid(
            np.full((side, side), FREE, np.uint8), _CELL, Pose(here.x - _REACH, here.y - _REACH)
        )
        blank = self._with_masks(grid)
        job = robot.ports.workers.submit(
            "maps", lambda: navigator.prepare(blank, robot.config.clearances)
        )
        costmap = yield from result_of(job, self._clock, 60, "Preparing to drive")
        config = replace(
            robot.config, navigation=replace(robot.config.navigation, patience=_PATIENCE)
        )
        whereabouts, workers = _DeadReckoning(robot.track), robot.ports.workers
        self._navigator = navigator.Navigator(
            config, whereabouts, robot.track, robot.gate, workers, self._clock, robot.event
        )
        self._navigator.use_map(costmap)
        yield from pause(self._clock, 0.3)  # For a first scan.
        return self._navigator

    def _with_masks(self, blank: Grid) -> SiteMap:
        """A robot that knows where it is keeps to its map's masks, whatever tag it sees."""
        site_map, localization = self._robot.map, self._robot.localization
        believed = localization.estimate if localization.status is Status.TRACKING else None
        if not site_map or not believed:
            return SiteMap("", blank)
        frame = self._odometry().compose(believed.pose.inverse())

        def moved(mask: Grid) -> Grid:
            return Grid(mask.cells, mask.resolution, frame.compose(mask.origin))

        keepout, speed = site_map.keepout, site_map.speed
        speed = speed and dataclasses.replace(speed, grid=moved(speed.grid))
        return SiteMap("", blank, keepout and moved(keepout), speed)

    def _turn(self, angle: float) -> Task[None]:
        rate = min(_TURN_RATE, self._robot.config.robot.max_turn_rate)
        start, deadline = self._odometry().yaw, self._clock() + 3 + 2 * angle / rate
        while (left := angle - wrap(self._odometry().yaw - start)) > 0.03:
            if self._clock() > deadline:
                raise WaypostError(
                    f"The robot cannot turn to look round. {self._robot.gate.holding or ''}".strip()
                )
            yield Twist(0.0, min(rate, 0.15 + 2 * left))

    def _odometry(self) -> Pose:
        latest = self._robot.track.latest
        return latest.pose if latest else Pose()
