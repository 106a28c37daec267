"""Watches for portal tags: markers fix the robot's position, and QR codes say where it is."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...._common.errors import WaypostError
from ...._common.geometry import Floats, Pose
from ...._maps.building import PortalTag
from ...._maps.portal_tag import CODE_OFFSET, TagLine
from ...._protocol.robot import Status
from ....drivers._readings import Frame
from ..._config.portals import PortalSettings
from ..._core.evidence import Estimate, Fix, Verdict
from ..._vision.detector import TagDetector, View
from ..._vision.pose import Patch, TagPose, locate
from ..._vision.sighting import Sighting

if TYPE_CHECKING:
    from ..._app.robot import Robot

_LANE = "portal-tags"
_RATE, _RATE_IDLE = 4.0, 1.0
_MARKERS_A_FRAME, _MARKERS_KEPT = 4, 32
_FIX_INTERVAL, _NEW_VIEWPOINT = 0.45, 0.1
_MISPLACED = 4
"""Fixes rejected in a row."""
_GOOD_HEADING = 0.15
"""A tag's heading with a standard deviation (rad) below this can be acted on."""
_HANGING = np.diag([0.015, 0.015, math.radians(1.5)]) ** 2
"""How well a tag's pose on the map is taken to be known."""


@dataclass(frozen=True, eq=False)
class MarkerView:
    """A marker as last seen. ``odometry`` is where the robot was then."""

    id: int
    seen: TagPose
    stamp: float
    odometry: Pose
    camera: Pose
    focal_length: float

    @property
    def pose(self) -> Pose:
        """In the frame of odometry."""
        return self.odometry.compose(self.seen.pose)

    @property
    def heading_known(self) -> bool:
        return not self.seen.ambiguous and self.seen.covariance[2, 2] < _GOOD_HEADING**2


@dataclass(frozen=True, eq=False)
class TagReading:
    """A whole tag. The frame is kept, as the tag's size is known only once its building is."""

    line: TagLine
    marker: Sighting
    code: Sighting
    frame: Frame
    odometry: Pose

    @property
    def pixels(self) -> float:
        return _side(self.marker)

    def estimate(self, tag: PortalTag, size: float) -> Estimate:
        """Where the robot was when the picture was taken."""
        marker = Patch(self.marker, size)
        both = locate(self.frame, marker, Patch(self.code, size, right=CODE_OFFSET * size))
        if (seen := both or locate(self.frame, marker)) is None:
            raise WaypostError(
                f"Tag {tag.id} does not hang upright, or the camera's `mount` is wrong."
            )
        return Estimate(self.frame.stamp, *_robot_by(seen, tag))


class PortalObserver:
    def __init__(
        self, robot: Robot, settings: PortalSettings, listed: Callable[[int], PortalTag | None]
    ) -> None:
        """``listed`` gives the tag with some id on the map in use."""
        self._robot, self._listed = robot, listed
        self._servers = {name.lower() for name in settings.servers} | _names_of_broker(robot)
        self._fixed: dict[int, tuple[float, Pose | None]] = {}
        self._rejected: Counter[int] = Counter()
        self._viewed = -math.inf
        self._complaints: dict[str, None] = {}
        self.size = settings.tag_size
        self._watch = robot.shared(TagDetector).watch(
            self._on_view, False, settings.family, _RATE, settings.camera
        )
        self.markers: dict[int, MarkerView] = {}
        self.reading: TagReading | None = None
        self.refusal: tuple[int, str] | None = None
        """The marker whose QR code could not be accepted, and why."""
        self.confirmed = False
        """Whether a tag or a person has vouched for the map in use since the robot was lost."""
        self.insist = False
        """Read QR codes even so."""

    @property
    def can_see(self) -> bool:
        return self._robot.now < self._viewed + 3 / _RATE_IDLE

    def expect(self, family: str, size: float) -> None:
        """Called at each change of map."""
        self._watch.family, self.size = family, size
        self._fixed.clear()
        self._rejected.clear()

    def tick(self) -> None:
        robot = self._robot
        if robot.localization.status is Status.LOST:
            self.confirmed = False
        self._watch.codes = self.insist or not self.confirmed
        idle = robot.commands.current is None
        self._watch.rate = 0.0 if robot.localization.paused else _RATE_IDLE if idle else _RATE

    def _on_view(self, view: View) -> None:
        frame, workers, size = view.frame, self._robot.ports.workers, self.size
        self._viewed = self._robot.now
        markers = [each for each in view.sightings if each.id is not None]
        if not markers or (odometry := self._robot.track.at(frame.stamp)) is None:
            return
        for code in view.sightings:
            if code.text is not None and code.text.count(",") >= 3:
                self._read(code, markers, frame, odometry)
        markers = sorted(markers, key=_side, reverse=True)[:_MARKERS_A_FRAME]
        if not workers.busy(_LANE):
            workers.submit(
                _LANE,
                lambda: {each.id or 0: locate(frame, Patch(each, size)) for each in markers},
                partial(self._on_located, frame, odometry),
            )

    def _read(self, code: Sighting, markers: list[Sighting], frame: Frame, odometry: Pose) -> None:
        def apart(marker: Sighting) -> float:
            across = (marker.corners[1] + marker.corners[2]) / 2 - marker.centre
            return math.dist(marker.centre + 2 * CODE_OFFSET * across, code.centre) / _side(marker)

        if apart(marker := min(markers, key=apart)) > 3.5:
            return
        try:
            line = TagLine.parse(code.text or "")
            if line.server.lower() not in self._servers:
                raise WaypostError(
                    f"Its server, {line.server}, is not among the `servers` of [portals]."
                )
        except WaypostError as error:
            self.refusal = (marker.id or 0, f"Tag {marker.id} is not used. {error}")
            self.complain(self.refusal[1])
        else:
            self.reading = TagReading(line, marker, code, frame, odometry)

    def complain(self, text: str) -> None:
        """Once, however long the robot stares at the tag."""
        if text not in self._complaints:
            self._robot.event("portal", text, "warning")
            self._complaints = dict.fromkeys([*self._complaints, text][-_MARKERS_KEPT:])

    def _on_located(
        self, frame: Frame, odometry: Pose, job: Future[dict[int, TagPose | None]]
    ) -> None:
        for marker, seen in job.result().items():
            if seen is None:
                continue
            self.markers.pop(marker, None)
            glimpse = MarkerView(
                marker, seen, frame.stamp, odometry, frame.mount.planar, frame.lens.fx
            )
            self.markers[marker] = glimpse
            if len(self.markers) > _MARKERS_KEPT:
                del self.markers[next(iter(self.markers))]
            if tag := self._listed(marker):
                self._fix(glimpse, tag)

    def _fix(self, glimpse: MarkerView, tag: PortalTag) -> None:
        robot, seen = self._robot, glimpse.seen
        last, viewpoint = self._fixed.get(tag.id, (-math.inf, None))
        # The same view again has the same errors, and would only make the robot too sure.
        repeat = viewpoint and viewpoint.distance(glimpse.odometry) < _NEW_VIEWPOINT
        tracking = robot.localization.status is Status.TRACKING
        if glimpse.stamp < last + _FIX_INTERVAL or (repeat and tracking) or not robot.map:
            return
        if not glimpse.heading_known:
            # From afar a marker gives only range and bearing. They hold near the true heading,
            # so the fix is made there, and left free to swing about the tag.
            if not tracking or (believed := robot.localization.pose_at(glimpse.stamp)) is None:
                return
            covariance = np.diag([0.0, 0.0, 0.3**2])
            covariance[:2, :2] = seen.covariance[:2, :2]
            pose = seen.pose._replace(yaw=believed.to(tag.pose).yaw)
            seen = TagPose(pose, seen.height, covariance, True, seen.size)

        def judged(verdict: Verdict) -> None:
            if verdict is Verdict.REJECTED:
                self._rejected[tag.id] += 1
                if self._rejected[tag.id] >= _MISPLACED:
                    self.complain(
                        f"Tag {tag.id} is not where map {fix.frame} has it, and is ignored."
                    )
            elif verdict is not Verdict.UNUSABLE:
                del self._rejected[tag.id]
                self._fixed[tag.id] = (glimpse.stamp, glimpse.odometry)
                self.confirmed = self.confirmed or (tracking and verdict is Verdict.APPLIED)

        self._fixed[tag.id] = (glimpse.stamp, None)
        fix = Fix(glimpse.stamp, *_robot_by(seen, tag), f"portal tag {tag.id}", robot.map.name)
        robot.localization.apply(fix, judged)


def _robot_by(seen: TagPose, tag: PortalTag) -> tuple[Pose, Floats]:
    doubtful = TagPose(
        seen.pose, seen.height, seen.covariance + _HANGING, seen.ambiguous, seen.size
    )
    return doubtful.robot(tag.pose)


def _side(sighting: Sighting) -> float:
    return max(math.dist(sighting.corners[0], sighting.corners[3]), 1.0)


def _names_of_broker(robot: Robot) -> set[str]:
    host, port, _ = robot.config.mqtt.address
    return {host.lower(), f"{host.lower()}:{port}"}
