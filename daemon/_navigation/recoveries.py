"""What a robot does when it cannot simply drive on."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._common.errors import Code, WaypostError
from ..._common.geometry import STILL, Floats, Pose, Twist, wrap
from ..._common.tasks import Task
from ..._protocol.robot import Status
from .navigator import Navigator
from .obstacles import EXPLAINED


class RecoveryParams(NamedTuple):
    """Chosen by judgement, and checked by ``make bench-navigation``. In metres and seconds."""

    look_after: float = 3.0
    look_rate: float = 0.5
    """A robot with no pose stands so long, and then turns at this rate (rad/s) to look round."""
    back_off: float = 0.2
    back_off_speed: float = 0.1
    back_off_time: float = 3.5
    wall_gap: float = 0.03
    """It does not back nearer than this to a mapped wall, which it may not be able to see."""
    turn_time: float = 10.0
    """Allowed for a turn on the spot, beyond twice what a full turn takes."""
    narrows: float = 0.1
    glance_from: float = 0.75
    glance_angle: float = 0.15
    """A gap of less than ``narrows`` is looked at from so far, if it is so far (rad) aside."""
    touch_arc: float = 0.6
    touch_depth: float = 0.04
    """What a bumper touched may be so far (rad) to either side, and so far outside the robot."""
    pinch: float = 0.15
    """Points this near to a stuck robot may be what holds it."""


_P = RecoveryParams()


def await_pose(navigator: Navigator, look_round: bool) -> Task[Pose]:
    """Stay on the spot until the robot knows where it is."""
    began, limit = navigator.clock(), navigator.config.navigation.localization_timeout
    while (pose := navigator.pose()) is None:
        waited, status = navigator.clock() - began, navigator.poses.status
        if waited > limit:
            lost = status is Status.LOST
            state = "is lost, and did not find itself" if lost else "did not find out where it is"
            text = f"The robot {state} in {limit:g} s. Send `set_pose`, or move it."
            raise WaypostError(text, Code.LOST)
        turning = look_round and waited > _P.look_after and status is not Status.TRACKING
        yield Twist(0.0, _P.look_rate) if turning else STILL
    return pose


def face(
    navigator: Navigator,
    yaw: float,
    where: Callable[[], Pose | None],
    tolerance: float,
) -> Task[None]:
    """Turn on the spot to a heading, in the frame of the poses that ``where`` gives."""
    config = navigator.config
    deadline = navigator.clock() + _P.turn_time + 2 * math.tau / config.robot.max_turn_rate
    while navigator.clock() < deadline:
        pose = where()
        if pose and abs(wrap(yaw - pose.yaw)) < tolerance / 2:
            return
        yield navigator.turn(wrap(yaw - pose.yaw)) if pose else STILL
    raise WaypostError(f"The robot cannot turn. {navigator.gate.holding or ''}".strip(), Code.STUCK)


def back_off(navigator: Navigator) -> Task[None]:
    """Move a little way straight back, or forward if the trouble is behind."""
    gate, track, clock = navigator.gate, navigator.track, navigator.clock
    twist = Twist(_P.back_off_speed * (1 if gate.contact < 0 else -1), 0.0)
    start, deadline = track.latest, clock() + _P.back_off_time
    while start and track.latest and clock() < deadline and (pose := navigator.pose()):
        behind = pose.advance(twist.v / 2, 0.0)
        here, there = navigator.costmap.clearance_at(np.array((pose[:2], behind[:2])))
        cornered = there < min(here, navigator.footprint.circumscribed + _P.wall_gap)
        if cornered or start.pose.distance(track.latest.pose) > _P.back_off:
            return
        yield twist
        if gate.holding and not gate.velocity.v and not gate.contact:
            return


def unseen_narrows(navigator: Navigator, pose: Pose, ahead: Floats) -> float | None:
    """The bearing of a tight spot that is coming up off to one side of a narrow view.

    On a curve into a door, the inner post would never be in view at all.
    """
    gaps = navigator.costmap.clearance_at(ahead) - navigator.footprint.inscribed
    dx, dy = (ahead[gaps.argmin()] - pose[:2]).tolist()
    bearing, away = math.atan2(dy, dx), math.hypot(dx, dy) - navigator.footprint.circumscribed
    due = gaps.min() < _P.narrows and away < _P.glance_from
    return bearing if due and abs(wrap(bearing - pose.yaw)) > _P.glance_angle else None


def touched(navigator: Navigator, pose: Pose) -> Floats:
    """Where something that only a bumper or cliff sensor can tell of may be."""
    angles = np.linspace(-_P.touch_arc, _P.touch_arc, 7)
    reach = (navigator.gate.contact or 1) * (navigator.footprint.circumscribed + _P.touch_depth)
    return pose.transform(reach * np.column_stack((np.cos(angles), np.sin(angles))))


def pinch(navigator: Navigator, pose: Pose) -> Floats:
    """The points just ahead that the obstacle layer takes for mapped walls."""
    around = navigator.gate.surroundings(navigator.now())
    local = (around.odometry or Pose()).inverse().transform(around.obstacles[:, :2])
    near = np.hypot(*local.T) < navigator.footprint.circumscribed + _P.pinch
    points = pose.transform(local[near & (local[:, 0] > 0)])
    return points[navigator.costmap.clearance_at(points) <= EXPLAINED]
