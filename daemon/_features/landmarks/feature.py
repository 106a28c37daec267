"""Turns the landmarks that the cameras see into fixes."""

import logging
import math
from concurrent.futures import Future
from functools import partial

import numpy as np

from ...._common.geometry import wrap
from ...._common.ports import Ports
from ...._maps.grid import SiteMap
from ...._protocol.robot import State, Status
from ..._config.landmarks import LandmarkSettings
from ..._core.events import Report
from ..._core.evidence import Fix, FixKind, Verdict
from ..._core.feature import Feature
from ..._core.track import OdometryTrack
from ..._localization.localization import Localization
from ..._navigation.active_map import ActiveMap
from ..._vision.detector import LANE, TagDetector, View
from .smoother import Smoother
from .survey import FrameSurvey, LandmarkFix, combine, landmarks_among, survey
from .suspects import Suspects

_BLIND_AFTER = 15.0
"""Seconds without a frame before that is reported: longer than any camera takes to start."""
_MOST_SUSPECTS_SHOWN = 16
"""It keeps the state message small."""
_OFF_THE_MAP = "puts the robot off the map: it may be meant for another"
_LOW_COVARIANCE = np.diag((0.02, 0.02, 0.02)) ** 2
"""In m and rad. McCann et al. restart the filter from a code with a "low covariance"."""

_logger = logging.getLogger(__name__)


class Landmarks(Feature):
    """It also keeps track of the codes that keep contradicting the estimate."""

    def __init__(
        self,
        settings: LandmarkSettings,
        ports: Ports,
        detector: TagDetector,
        localization: Localization,
        maps: ActiveMap,
        track: OdometryTrack,
        report: Report,
    ) -> None:
        self._settings, self._ports, self._report = settings, ports, report
        self._localization, self._maps, self._track = localization, maps, track
        self._suspects = Suspects(lambda text: report("landmark", text, "warning"))
        self._smoother = Smoother()
        self._blind_at = ports.clock() + _BLIND_AFTER
        self._views = detector.subscribe(self._on_view, rate=settings.rate, camera=settings.camera)

    def tick(self) -> None:
        if self._localization.overridden and self._blind_at < math.inf:
            self._blind_at = self._ports.clock() + _BLIND_AFTER
        if self._ports.clock() >= self._blind_at:
            self._blind_at = math.inf
            camera = self._settings.camera or "any camera"
            text = f"Landmarks are on, but no frame has come from {camera} for {_BLIND_AFTER:g} s."
            self._report("landmark", text, "warning")

    def on_map(self, site_map: SiteMap, switched: bool) -> None:
        if switched:
            self._smoother = Smoother()

    def describe(self, state: State) -> None:
        suspects = self._suspects.suspects[-_MOST_SUSPECTS_SHOWN:]
        state.suspect_landmarks = [landmark.text for landmark in suspects]

    @property
    def _map_name(self) -> str:
        return self._maps.name or ""

    def _on_view(self, view: View) -> None:
        self._blind_at = self._ports.clock() + _BLIND_AFTER
        if seen := landmarks_among(view.sightings, self._settings, self._map_name):
            self._ports.workers.submit(
                LANE,
                partial(survey, view.frame, seen, self._settings),
                partial(self._on_survey, view.frame.stamp, self._map_name),
            )

    def _on_survey(self, stamp: float, map_name: str, job: Future[FrameSurvey]) -> None:
        localization = self._localization
        if self._views.closed or localization.overridden or map_name != self._map_name:
            return
        if error := job.exception():
            _logger.warning("Landmarks in a frame could not be located: %s", error)
            return
        bearings, faults = job.result()
        if site_map := self._maps.current:
            # Without a scan, nothing else would show such a code to be wrong.
            outside = [each for each in bearings if not site_map.grid.index(*each.pose[:2])]
            faults += [(each.landmarks[0], _OFF_THE_MAP) for each in outside]
            bearings = [each for each in bearings if site_map.grid.index(*each.pose[:2])]
        for landmark, why in faults:
            self._suspects.blame(landmark, why, stamp)
        tracking = localization.status == Status.TRACKING
        if not tracking:
            # With no estimate to check them against, only undisputed codes may give one.
            suspects = self._suspects.suspects
            bearings = [each for each in bearings if each.landmarks[0] not in suspects]
        groups = combine(bearings)
        if not tracking or self._settings.mode == "reinitialize":
            tied = len(groups) > 1 and len(groups[0].landmarks) == len(groups[1].landmarks)
            groups = [] if tied else groups[:1]
        for group in groups:
            if self._settings.mode == "reinitialize":
                self._reinitialize(stamp, group)
            else:
                source = "+".join(f"landmark:{landmark.text}" for landmark in group.landmarks)
                fix = Fix(stamp, group.pose, group.covariance, source, map_name or None)
                localization.apply(fix, partial(self._on_verdict, stamp, group))

    def _reinitialize(self, stamp: float, bearing: LandmarkFix) -> None:
        if odometry := self._track.at(stamp):
            pose = self._smoother.update(stamp, odometry, bearing).pose
            self._localization.apply(
                Fix(stamp, pose, _LOW_COVARIANCE, "landmark", kind=FixKind.RESET)
            )

    def _on_verdict(self, stamp: float, bearing: LandmarkFix, verdict: Verdict) -> None:
        believed = self._localization.pose_at(stamp)
        tracking = self._localization.status == Status.TRACKING
        for landmark in bearing.landmarks:
            if verdict in (Verdict.APPLIED, Verdict.RESET):
                self._suspects.clear(landmark)
            elif verdict == Verdict.REJECTED and believed and tracking:
                at = believed.compose(bearing.pose.to(landmark.mount.planar))
                turned = np.degrees(wrap(at.yaw - landmark.mount.yaw))
                why = (
                    f"appears to hang at x {at.x:.2f}, y {at.y:.2f}, turned by {turned:.0f} "
                    "degrees: it may have been moved or copied"
                )
                self._suspects.blame(landmark, why, stamp)
