"""Joins the map supervisor to the robot's commands."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...._common.errors import WaypostError
from ...._common.geometry import Pose, wrap
from ...._common.tasks import Task
from ...._maps.grid import OCCUPIED, Waypoint
from ...._maps.portal_tag import check_building
from ...._protocol.commands import Goto, SetPose, UploadMap, Wake
from ..._core.feature import Feature
from .journey import Journey
from .submaps import SubmapManager

if TYPE_CHECKING:
    from ..._app.robot import Robot


class Portals(Feature):
    def __init__(self, robot: Robot) -> None:
        self._robot, self._submaps = robot, robot.shared(SubmapManager)
        self._local_travel, robot.travel = robot.travel, self._travel
        self._local_set_pose, robot.set_pose = robot.set_pose, self._set_pose
        robot.handle(Wake, lambda _: self._wake())
        robot.handle(UploadMap, self._upload)
        self._wake_due = self._submaps.settings.wake_at_start

    def tick(self) -> None:
        robot, observer = self._robot, self._submaps.observer
        if self._wake_due and robot.commands.current:
            self._wake_due = False
        elif self._wake_due and observer and observer.can_see:
            # As a command, it can be cancelled, and a latched stop forbids it.
            self._wake_due = False
            robot.commands.run(Wake(id=f"wake-{robot.clock().boot}"))

    def _travel(self, command: Goto) -> Task[None]:
        site_map = self._robot.map
        if site_map and site_map.building is None:
            # Only `wake` leaves the robot's own map: a mistyped place must not send it to a tag.
            return self._local_travel(command)
        here = site_map and command.map in (None, site_map.name)
        if here and command.x is not None and command.y is not None:
            self._robot.navigator.check(Waypoint(command.x, command.y))
        return Journey(self._robot, command).run()

    def _wake(self) -> Task[None]:
        yield from self._submaps.wake()

    def _set_pose(self, command: SetPose) -> Task[None] | None:
        robot, submaps = self._robot, self._submaps
        if command.map is None or (robot.map and command.map == robot.map.name):
            task = self._local_set_pose(command)
            submaps.vouch()
            return task
        if (code := submaps.building.code if submaps.building else submaps.home) is None:
            raise WaypostError(
                "The robot does not know which building it is in: set `building` in [portals]."
            )
        return self._place_on(code, command.map, Pose(command.x, command.y, wrap(command.yaw)))

    def _place_on(self, building_code: str, code: str, pose: Pose) -> Task[None]:
        submaps = self._submaps
        yield from submaps.settle()
        building = yield from submaps.repository.building(building_code)
        grid = (yield from submaps.repository.site_map(building, code)).grid
        if grid.value(pose.x, pose.y) in (None, OCCUPIED):
            raise WaypostError(f"({pose.x:g}, {pose.y:g}) is off map {code}, or inside a wall.")
        yield from submaps.switch_to(code, lambda: None, building)
        self._robot.place_at(pose)
        submaps.vouch()

    def _upload(self, command: UploadMap) -> Task[None]:
        if (site_map := self._robot.map) is None:
            raise WaypostError("The robot has no map to upload.")
        if (building := command.building or site_map.building or self._submaps.home) is None:
            raise WaypostError("Give `building`, as ZIP/ADDRESS.")
        return self._submaps.repository.upload(check_building(building), site_map)


def create(robot: Robot) -> Feature:
    return Portals(robot)
