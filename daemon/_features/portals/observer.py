"""Watches for portal tags: markers fix the robot's position, and QR codes say where it is."""

import math
from collections import Counter
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...._common.bounded import BoundedDict
from ...._common.errors import Code, WaypostError
from ...._common.geometry import Floats, Pose
from ...._maps.building import PortalTag, SubMap
from ...._maps.portal_tag import CODE_OFFSET, TagLine
from ...._protocol.robot import Status
from ...._runtime.settings import MqttSettings
from ....drivers._readings import Frame
from ..._config.portals import PortalSettings
from ..._core.evidence import Fix, FixKind, Verdict
from ..._localization.localization import Localization
from ..._navigation.navigator import Navigator
from ..._vision.detector import TagDetector, View
from ..._vision.pose import Patch, TagPose, locate
from ..._vision.sighting import Sighting


class ObserverParams(NamedTuple):
    """Chosen by judgement, and checked on the rendered tags of ``make bench-portals``."""

    rate: float = 4.0
    idle_rate: float = 1.0
    """Frames read a second, while the robot has a command and otherwise."""
    fix_interval: float = 0.45
    new_viewpoint: float = 0.1
    """A tag gives another fix after so many seconds and, while tracking, metres. The same view
    again has the same errors, and would only make the robot too sure."""
    misplaced: int = 4
    """After so many of its fixes are rejected in a row, a tag is reported."""
    good_heading: float = 0.15
    """A tag's heading with a standard deviation (rad) below this can be acted on."""
    free_heading: float = 0.3
    """The standard deviation (rad) that is given to any other."""
    code_reach: float = 3.5
    """A QR code belongs to a marker if it is within so many sides of where it should be."""
    hanging: Floats = np.diag([0.015, 0.015, math.radians(1.5)]) ** 2
    """How well a tag's pose on the map is taken to be known: as by tape measure."""


_P = ObserverParams()
_LANE = "portal-tags"
_MARKERS_A_FRAME, _MARKERS_KEPT = 4, 32
"""They bound the work and memory that a wall full of markers can cause."""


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
        return not self.seen.ambiguous and self.seen.covariance[2, 2] < _P.good_heading**2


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

    def fix(self, tag: PortalTag, size: float) -> Fix:
        """A hint of where the robot was when the picture was taken."""
        marker = Patch(self.marker, size)
        both = locate(self.frame, marker, Patch(self.code, size, right=CODE_OFFSET * size))
        if (seen := both or locate(self.frame, marker)) is None:
            text = f"Tag {tag.id} does not hang upright, or the camera's `mount` is wrong."
            raise WaypostError(text, Code.NO_TAG)
        fix = _fix_by(seen, tag, self.frame.stamp, self.line.map)
        return replace(fix, kind=FixKind.HINT, odometry=self.odometry)


class PortalObserver:
    """Keeps the markers last seen and the tag last read."""

    def __init__(
        self,
        settings: PortalSettings,
        broker: MqttSettings,
        detector: TagDetector,
        localization: Localization,
        navigator: Navigator,
    ) -> None:
        self._localization, self._navigator, (host, port, _) = (
            localization,
            navigator,
            broker.address,
        )
        self._servers = {name.lower() for name in (*settings.servers, host, f"{host}:{port}")}
        self._listed: SubMap | None = None
        self._fixed: dict[int, tuple[float, Pose | None]] = {}
        self._rejected: Counter[int] = Counter()
        self._viewed = -math.inf
        self._complaints = BoundedDict[str, None](_MARKERS_KEPT)
        self.size = settings.tag_size
        self._views = detector.subscribe(
            self._on_view, False, settings.family, _P.rate, settings.camera
        )
        self.markers = BoundedDict[int, MarkerView](_MARKERS_KEPT)
        self.reading: TagReading | None = None
        self.refusals = BoundedDict[int, str](_MARKERS_KEPT)
        """Why the QR code beside a marker could not be accepted."""
        self.confirmed = False
        """Whether a tag or a person has confirmed the map in use since the robot was lost."""
        self.insist = False
        """Read QR codes even so."""
        self.gives_fixes = True

    @property
    def can_see(self) -> bool:
        return self._navigator.now() < self._viewed + 3 / _P.idle_rate

    def expect(self, family: str, size: float, listed: SubMap | None) -> None:
        """Called at each change of map, with the building's entry for it."""
        self._views.family, self.size, self._listed = family, size, listed
        self._fixed.clear()
        self._rejected.clear()

    def confirm(self) -> None:
        """The map in use is known to be the right one, so QR codes need not be read."""
        self.confirmed, self.reading = True, None

    def tick(self, idle: bool) -> None:
        if self._localization.status is Status.LOST:
            self.confirmed = False
        self._views.codes = self.insist or not self.confirmed
        self._views.rate = _P.idle_rate if idle else _P.rate

    def _on_view(self, view: View) -> None:
        frame, workers, size = view.frame, self._navigator.workers, self.size
        self._viewed = self._navigator.now()
        markers = [each for each in view.sightings if each.id is not None]
        if not markers or (odometry := self._navigator.track.at(frame.stamp)) is None:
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

        if apart(marker := min(markers, key=apart)) > _P.code_reach:
            return
        try:
            line = TagLine.parse(code.text or "")
            if line.server.lower() not in self._servers:
                raise WaypostError(
                    f"Its server, {line.server}, is not among the `servers` of [portals]."
                )
        except WaypostError as error:
            text = self.refusals[marker.id or 0] = f"Tag {marker.id} is not used. {error}"
            self.complain(text)
        else:
            self.reading = TagReading(line, marker, code, frame, odometry)

    def complain(self, text: str) -> None:
        """Once, however long the robot stares at the tag."""
        if text not in self._complaints:
            self._navigator.report("portal", text, "warning")
            self._complaints[text] = None

    def _on_located(
        self, frame: Frame, odometry: Pose, job: Future[dict[int, TagPose | None]]
    ) -> None:
        for marker, seen in job.result().items():
            if seen:
                view = MarkerView(
                    marker, seen, frame.stamp, odometry, frame.mount.planar, frame.lens.fx
                )
                self.markers[marker] = view
                if self.gives_fixes and self._listed and (tag := self._listed.tag(marker)):
                    self._fix(view, tag)

    def _fix(self, view: MarkerView, tag: PortalTag) -> None:
        localization, seen, frame = self._localization, view.seen, self._navigator.frame
        last, viewpoint = self._fixed.get(tag.id, (-math.inf, None))
        repeat = viewpoint and viewpoint.distance(view.odometry) < _P.new_viewpoint
        tracking = localization.status is Status.TRACKING
        if view.stamp < last + _P.fix_interval or (repeat and tracking) or not frame:
            return
        if not view.heading_known:
            # From afar a marker gives only range and bearing. The fix takes its heading from the
            # estimate, with a variance so wide that it says nothing of where round the tag it is.
            if not tracking or (believed := localization.pose_at(view.stamp)) is None:
                return
            covariance = np.diag([0.0, 0.0, _P.free_heading**2])
            covariance[:2, :2] = seen.covariance[:2, :2]
            pose = seen.pose._replace(yaw=believed.to(tag.pose).yaw)
            seen = TagPose(pose, seen.height, covariance, True, seen.size)

        def judged(verdict: Verdict) -> None:
            if verdict is Verdict.REJECTED:
                self._rejected[tag.id] += 1
                if self._rejected[tag.id] >= _P.misplaced:
                    self.complain(
                        f"Tag {tag.id} is not where map {frame.map} has it, and is ignored."
                    )
            elif verdict is not Verdict.UNUSABLE:
                del self._rejected[tag.id]
                self._fixed[tag.id] = (view.stamp, view.odometry)
                self.confirmed = self.confirmed or (tracking and verdict is Verdict.APPLIED)

        self._fixed[tag.id] = (view.stamp, None)
        localization.apply(_fix_by(seen, tag, view.stamp, frame.map), judged)


def _fix_by(seen: TagPose, tag: PortalTag, stamp: float, map_name: str) -> Fix:
    hung = TagPose(seen.pose, seen.height, seen.covariance + _P.hanging, seen.ambiguous, seen.size)
    return Fix(stamp, *hung.robot(tag.pose), f"portal tag {tag.id}", map_name)


def _side(sighting: Sighting) -> float:
    return max(math.dist(sighting.corners[0], sighting.corners[3]), 1.0)
