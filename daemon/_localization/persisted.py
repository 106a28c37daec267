"""Carries the pose from one run to the next."""

from __future__ import annotations

from typing import TYPE_CHECKING

from msgspec import structs

from ..._common.geometry import STILL, Pose, wrap
from ..._protocol.robot import Status
from .._core.feature import Feature
from .._core.store import SavedPose

if TYPE_CHECKING:
    from .._app.robot import Robot

# SD cards wear, so the pose is written once the robot has come to rest, and seldom on the way.
_AT_REST = 3.0
_ON_THE_WAY = 60.0


class PersistedState(Feature):
    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._moved = self._checked = robot.now
        self._settled = False
        self.saved_pose = self._last = saved = robot.store.load("pose", SavedPose)
        self.restarting = False
        here = saved is not None and (saved.map, saved.building) == self._where()
        # A robot that restarts itself for an update has not gone back to its dock for that.
        resuming = saved is not None and saved.resume and bool(here or saved.building)
        self.start = None if resuming else robot.config.localization.start
        if self.start:
            robot.place_at(self.start.pose)
        elif saved and here:
            robot.place_at(Pose(saved.x, saved.y, saved.yaw), trusted=resuming)

    def tick(self) -> None:
        robot, now = self._robot, self._robot.now
        if robot.velocity != STILL:
            self._moved, self._settled = now, False
        rested = not self._settled and now > self._moved + _AT_REST
        if rested or now > self._checked + _ON_THE_WAY:
            self._checked, self._settled = now, self._settled or rested
            self._save_pose()

    def close(self) -> None:
        self._save_pose()

    def _where(self) -> tuple[str | None, str | None]:
        site_map = self._robot.map
        return (site_map.name, site_map.building) if site_map else (None, None)

    def _save_pose(self) -> None:
        localization, last = self._robot.localization, self._last
        if localization.status != Status.TRACKING or not (estimate := localization.estimate):
            if last and last.resume and not self.restarting:
                self._last = structs.replace(last, resume=False)
                self._robot.store.save("pose", self._last)
            return
        x, y, yaw = map(float, estimate.pose)
        if (
            last is None
            or (last.map, last.building, last.resume) != (*self._where(), self.restarting)
            or max(abs(x - last.x), abs(y - last.y), abs(wrap(yaw - last.yaw))) > 0.05
        ):
            self._last = SavedPose(x, y, yaw, *self._where(), self.restarting)
            self._robot.store.save("pose", self._last)
