"""What the commands that every robot knows do."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..._common.errors import WaypostError
from ..._common.geometry import STILL, Pose, Twist, wrap
from ..._common.tasks import Task
from ..._maps.grid import OCCUPIED, SiteMap, Waypoint
from ..._protocol.commands import Cancel, Estop, Goto, Ping, Release, SetPose, Teleop

if TYPE_CHECKING:
    from .robot import Robot

# The stop goes out at the first tick after this, so within 0.3 s.
TELEOP_LIFE = 0.25


class Operations:
    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        robot.handle(Goto, lambda command: robot.travel(command))
        robot.handle(Cancel, self._cancel)
        robot.handle(Estop, robot.stops.estop)
        robot.handle(Release, robot.stops.release)
        robot.handle(SetPose, lambda command: robot.set_pose(command))
        robot.handle(Teleop, lambda command: robot.teleop(command))
        robot.handle(Ping, lambda _: None)

    def travel(self, command: Goto) -> Task[None]:
        goal = self.goal_of(command)
        self._robot.navigator.check(goal)
        return self._robot.navigator.drive(goal)

    def goal_of(self, command: Goto) -> Waypoint:
        """Where on the map in use the command leads."""
        site_map = self._map_called(command.map)
        if site_map is None:
            raise WaypostError("The robot has no map to drive on: configure [map] or [portals].")
        if command.x is not None and command.y is not None:
            goal = Waypoint(command.x, command.y)
        elif (place := site_map.places.get(command.place or "")) is not None:
            goal = place
        else:
            known = ", ".join(sorted(site_map.places)[:20]) or "none"
            raise WaypostError(f"There is no place called {command.place!r}. Known: {known}.")
        return goal if command.yaw is None else goal._replace(yaw=wrap(command.yaw))

    def _map_called(self, name: str | None) -> SiteMap | None:
        site_map = self._robot.map
        if name is not None and site_map and name != site_map.name:
            raise WaypostError(f"The robot is on map {site_map.name!r}, not {name!r}.")
        return site_map

    def _cancel(self, command: Cancel) -> None:
        self._robot.commands.end("cancelled", f"Cancelled by command {command.id}.")

    def set_pose(self, command: SetPose) -> None:
        if site_map := self._map_called(command.map):
            cell = site_map.grid.value(command.x, command.y)
            if cell is None or cell == OCCUPIED:
                where = "off the map" if cell is None else "inside a wall"
                raise WaypostError(f"({command.x:g}, {command.y:g}) is {where}.")
        self._robot.place_at(Pose(command.x, command.y, wrap(command.yaw)))

    def teleop(self, command: Teleop) -> Task[None]:
        return self._teleop(Twist(command.v, command.w), self._robot.now + TELEOP_LIFE)

    def _teleop(self, twist: Twist, expiry: float) -> Task[None]:
        refusal = None
        while self._robot.now < expiry:
            yield twist
            refusal = self._robot.gate.holding
        if refusal and twist != STILL:
            raise WaypostError(refusal)
