"""Turns the landmarks that the cameras see into fixes."""

from __future__ import annotations

import logging
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...._common.geometry import wrap
from ...._protocol.robot import Status
from ..._config.landmarks import LandmarkSettings
from ..._core.evidence import Estimate, Fix, Verdict
from ..._core.feature import Feature
from ..._vision.detector import LANE, TagDetector, View
from .smoother import Smoother
from .survey import Bearing, FrameSurvey, combine, landmarks_among, survey
from .suspects import Suspects

if TYPE_CHECKING:
    from ...._maps.grid import SiteMap
    from ..._app.robot import Robot

_BLIND_AFTER = 15.0
_MOST_SUSPECTS_SHOWN = 16
_OFF_THE_MAP = "puts the robot off the map: it may be meant for another"
_LOW_COVARIANCE = np.diag((0.02, 0.02, 0.02)) ** 2

_logger = logging.getLogger(__name__)


class Landmarks(Feature):
    def __init__(self, robot: Robot, settings: LandmarkSettings) -> None:
        self._robot, self._settings = robot, settings
        self._ledger = Suspects(lambda text: robot.event("landmark", text, "warning"))
        self._smoother = Smoother()
        self._blind_at: float | None = robot.now + _BLIND_AFTER
        self._watch = robot.shared(TagDetector).watch(
            self._on_view, rate=settings.rate, camera=settings.camera
        )

    def tick(self) -> None:
        robot = self._robot
        self._watch.rate = 0.0 if robot.localization.paused else self._settings.rate
        if self._blind_at is not None and not self._watch.rate:
            self._blind_at = robot.now + _BLIND_AFTER
        if self._blind_at is not None and robot.now >= self._blind_at:
            self._blind_at = None
            camera = self._settings.camera or "any camera"
            text = f"Landmarks are on, but no frame has come from {camera} for {_BLIND_AFTER:g} s."
            robot.event("landmark", text, "warning")

    def on_map(self, site_map: SiteMap) -> None:
        self._smoother = Smoother()

    def state(self) -> dict[str, Any]:
        suspects = self._ledger.suspects[-_MOST_SUSPECTS_SHOWN:]
        return {"suspect_landmarks": [landmark.text for landmark in suspects]}

    def close(self) -> None:
        self._watch.close()

    @property
    def _map_name(self) -> str:
        return self._robot.map.name if self._robot.map else ""

    def _on_view(self, view: View) -> None:
        self._blind_at = self._robot.now + _BLIND_AFTER
        if seen := landmarks_among(view.sightings, self._settings, self._map_name):
            self._robot.ports.workers.submit(
                LANE,
                partial(survey, view.frame, seen, self._settings),
                partial(self._on_survey, view.frame.stamp, self._map_name),
            )

    def _on_survey(self, stamp: float, map_name: str, job: Future[FrameSurvey]) -> None:
        localization = self._robot.localization
        if self._watch.closed or localization.paused or map_name != self._map_name:
            return
        if error := job.exception():
            _logger.warning("Landmarks in a frame could not be located: %s", error)
            return
        bearings, faults = job.result()
        if site_map := self._robot.map:
            # Without a scan, nothing else would show such a code to be wrong.
            outside = [each for each in bearings if not site_map.grid.index(*each.pose[:2])]
            faults += [(each.landmarks[0], _OFF_THE_MAP) for each in outside]
            bearings = [each for each in bearings if site_map.grid.index(*each.pose[:2])]
        for landmark, why in faults:
            self._ledger.blame(landmark, why, stamp)
        tracking = localization.status == Status.TRACKING
        if not tracking:
            # With no estimate to check them against, only undisputed codes may give one.
            suspects = self._ledger.suspects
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

    def _reinitialize(self, stamp: float, bearing: Bearing) -> None:
        if odometry := self._robot.track.at(stamp):
            pose = self._smoother.update(stamp, odometry, bearing).pose
            self._robot.localization.seed(Estimate(stamp, pose, _LOW_COVARIANCE))

    def _on_verdict(self, stamp: float, bearing: Bearing, verdict: Verdict) -> None:
        believed = self._robot.localization.pose_at(stamp)
        tracking = self._robot.localization.status == Status.TRACKING
        for landmark in bearing.landmarks:
            if verdict in (Verdict.APPLIED, Verdict.RESET):
                self._ledger.clear(landmark)
            elif verdict == Verdict.REJECTED and believed and tracking:
                at = believed.compose(bearing.pose.to(landmark.mount.planar))
                turned = np.degrees(wrap(at.yaw - landmark.mount.yaw))
                why = (
                    f"appears to hang at x {at.x:.2f}, y {at.y:.2f}, turned by {turned:.0f} "
                    "degrees: it may have been moved or copied"
                )
                self._ledger.blame(landmark, why, stamp)


def create(robot: Robot) -> Feature:
    return Landmarks(robot, robot.config.landmarks or LandmarkSettings())
