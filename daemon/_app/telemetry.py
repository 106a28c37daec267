"""Publishes the robot's pose and state."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from msgspec import UNSET, structs

from ... import __version__
from ..._common.geometry import STILL
from ..._common.ports import Delivery
from ..._protocol.commands import Goto, Teleop
from ..._protocol.robot import Battery, PoseMessage, State
from ..._protocol.topic import encode
from ...drivers._readings import BaseStatus, Reading

if TYPE_CHECKING:
    from .robot import Robot

# Seconds between messages, each a little short of a whole number of ticks.
_POSE_MOVING, _POSE_STANDING, _STATE, _BATTERY = 0.19, 0.99, 0.49, 10.0


class Telemetry:
    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._posed = self._stated = self._gauged = -math.inf
        self._battery: Battery | None = None
        self._headline: object = None
        self._state = b""

    def on_reading(self, reading: Reading) -> None:
        if isinstance(reading, BaseStatus) and reading.stamp > self._gauged + _BATTERY:
            volts, charge = reading.volts, reading.charge
            if volts is not None or charge is not None:
                self._gauged = reading.stamp
                self._battery = Battery(volts and round(volts, 1), charge and round(charge, 2))

    def tick(self) -> None:
        robot, now = self._robot, self._robot.now
        odometry = robot.track.latest
        moving = robot.velocity != STILL or (odometry and abs(odometry.twist.v) > 0.02)
        stopping = (robot.stops.stop_id, robot.problems, robot.presence.rejoining)
        headline = (self._mode(), robot.status_source(), robot.map, stopping)
        changed, self._headline = headline != self._headline, headline
        due = self._posed + (_POSE_MOVING if moving else _POSE_STANDING)
        if (changed or now >= due) and (pose := robot.pose_source()):
            self._posed = now
            robot.publish("pose", structs.replace(pose, clock=robot.clock()), Delivery.TELEMETRY)
        if changed or now >= self._stated + _STATE:
            self._stated = now
            self._publish_state()

    def indoor_pose(self) -> PoseMessage | None:
        robot = self._robot
        if (estimate := robot.localization.estimate) is None:
            return None
        x, y, yaw = (round(float(value), 4) for value in estimate.pose)
        return PoseMessage(
            x,
            y,
            yaw,
            robot.map.name if robot.map else None,
            estimate.covariance.round(8).ravel().tolist(),
            round(robot.ports.wall_clock(), 3),
            building=robot.map.building if robot.map else None,
        )

    def _mode(self) -> str:
        robot, command = self._robot, self._robot.commands.current
        if robot.gate.latched:
            return "estop"
        if robot.activity:
            return robot.activity
        if command is None:
            return "idle"
        return "teleop" if isinstance(command, Teleop) else "navigating"

    def _publish_state(self) -> None:
        robot, command = self._robot, self._robot.commands.current
        state = structs.asdict(
            State(
                mode=self._mode(),
                localization=robot.status_source(),
                map=robot.map.name if robot.map else None,
                building=robot.map.building if robot.map else None,
                goal=command if isinstance(command, Goto) else None,
                reason=robot.grounded or robot.gate.holding,
                battery=self._battery,
                devices=robot.health_source(),
                config_version=robot.config_version,
                version=__version__,
                stop_id=robot.stops.stop_id,
                stopped_at=robot.stops.stopped_at,
                problems=robot.problems,
                rejoining=robot.presence.rejoining,
            )
        )
        state = {key: value for key, value in state.items() if value is not UNSET}
        for feature in robot.features:
            state |= feature.state()
        if (payload := encode(state)) != self._state:
            self._state = payload
            robot.ports.bus.publish(robot.topic("state"), payload, Delivery.RETAINED)
