"""What a robot does when it cannot simply drive on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._common.errors import WaypostError
from ..._common.geometry import STILL, Floats, Pose, Twist, wrap
from ..._common.tasks import Task
from ..._maps.grid import Waypoint
from ..._protocol.robot import Status
from .obstacles import EXPLAINED

if TYPE_CHECKING:
    from .navigator import Navigator

_FIRST_LOOK = 3.0
"""Seconds that a robot with no pose stands before it turns to look round."""
_LOOK_RATE = 0.5
_BACK_OFF, _BACK_OFF_SPEED, _BACK_OFF_TIME = 0.2, 0.1, 3.5
_PASSING_ROOM = 0.2
_GLANCE_FROM = 0.75


def await_pose(navigator: Navigator, look_round: bool) -> Task[Pose]:
    """Stay on the spot until the robot knows where it is."""
    began, limit = navigator.clock(), navigator.config.navigation.localization_timeout
    while (pose := navigator.pose()) is None:
        waited = navigator.clock() - began
        if waited > limit:
            if navigator.paused:
                raise WaypostError(f"Navigation was paused for more than {limit:g} s.")
            lost = navigator.localization.status is Status.LOST
            state = "is lost, and did not find itself" if lost else "did not find out where it is"
            raise WaypostError(f"The robot {state} in {limit:g} s. Send `set_pose`, or move it.")
        turning = look_round and waited > _FIRST_LOOK and not navigator.paused
        yield Twist(0.0, _LOOK_RATE) if turning else STILL
    return pose


def back_off(navigator: Navigator) -> Task[None]:
    """Move a little way straight back, or forward if the trouble is behind."""
    gate, track, clock = navigator.gate, navigator.track, navigator.clock
    twist = Twist(_BACK_OFF_SPEED if gate.contact < 0 else -_BACK_OFF_SPEED, 0.0)
    start, deadline = track.latest, clock() + _BACK_OFF_TIME
    while start and track.latest and clock() < deadline and (pose := navigator.pose()):
        behind = pose.advance(math.copysign(0.05, twist.v), 0.0)
        here, there = navigator.costmap.clearance_at(np.array((pose[:2], behind[:2])))
        cornered = there < min(here, navigator.config.robot.radius + 0.03)
        if cornered or start.pose.distance(track.latest.pose) > _BACK_OFF:
            return
        yield twist
        if gate.holding and not gate.velocity.v and not gate.contact:
            return


def unseen_narrows(navigator: Navigator, pose: Pose, ahead: Floats) -> float | None:
    """The bearing of a tight spot that is coming up off to one side of a narrow view.

    On a curve into a door, the inner post would never be in view at all.
    """
    room = navigator.costmap.clearance_at(ahead)
    tightest, radius = int(room.argmin()), navigator.config.robot.radius
    dx, dy = (ahead[tightest] - pose[:2]).tolist()
    bearing = math.atan2(dy, dx)
    due = room[tightest] < radius + 0.1 and math.hypot(dx, dy) < radius + _GLANCE_FROM
    return bearing if due and abs(wrap(bearing - pose.yaw)) > 0.15 else None


def touched(pose: Pose, radius: float, side: int) -> Floats:
    """Where something that only a bumper or cliff sensor can tell of may be."""
    angles = np.linspace(-0.6, 0.6, 7)
    return pose.transform(
        side * (radius + 0.04) * np.column_stack((np.cos(angles), np.sin(angles)))
    )


def pinch(navigator: Navigator, pose: Pose) -> Floats:
    """The points just ahead that the obstacle layer takes for mapped walls."""
    odometry, rows = navigator.track.latest, navigator.gate.sensors.rows
    if odometry is None:
        return np.empty((0, 2))
    local = odometry.pose.inverse().transform(rows[:, :2])
    near = np.hypot(*local.T) < navigator.config.robot.radius + 0.15
    points = pose.transform(local[near & (local[:, 0] > 0)])
    return points[navigator.costmap.clearance_at(points) <= EXPLAINED]


def time_to_give_way(heading: float) -> float:
    """Seconds to wait first. For two robots that face each other they differ by six, so that
    they settle who goes back without a word."""
    return 6.5 + 12 * (heading / math.tau % 1)


def lay_by(navigator: Navigator, trail: Sequence[Pose], ahead: Floats) -> Waypoint | None:
    """The nearest spot beside the way that the robot came where another could pass it."""
    if not trail:
        return None
    radius, costmap = navigator.config.robot.radius, navigator.costmap
    aside = 2 * radius + _PASSING_ROOM
    lane = np.vstack(([pose[:2] for pose in trail], ahead))
    across = np.column_stack((np.zeros(8), np.linspace(0, aside + 0.05, 8)))
    for pose in reversed(trail):
        for side in (-1, 1):
            line = pose.transform(side * across)
            room = costmap.clearance_at(line)
            if (
                room.min() > radius
                and room[-1] > radius + 0.08
                and np.hypot(*(lane - line[-1]).T).min() >= aside - 0.05
                and navigator.layer.first_near(line[-1:], radius + 0.1) is None
            ):
                return Waypoint(*line[-1].tolist())
    return None
