"""One drive to one goal: plan, follow, wait, go round, back off, give up."""

from __future__ import annotations

import enum
import math
from collections import deque
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..._common.errors import WaypostError
from ..._common.geometry import STILL, Floats, Pose, Twist
from ..._common.tasks import Task, pause, result_of
from ..._maps import planner
from ..._maps.costmap import Clearances, Costmap
from ..._maps.grid import Waypoint
from ..._maps.planner import SPACING, NoRouteError
from .._config.config import Config
from . import recoveries
from .progress import ProgressChecker
from .pure_pursuit import ARRIVED, PurePursuit

if TYPE_CHECKING:
    from .navigator import Navigator

_PLANNING_TIME = 60.0
_LOOK_INTERVAL = 0.2
_REPLAN_BLOCKED, _REPLAN_WAITING = 0.5, 1.5
_HORIZON = 100
"""Points of the path that are checked for obstacles."""
_STAND_OFF = 0.5
"""How far short (m) of a blockage the robot waits."""
_DETOUR, _DETOUR_WAIT = 3.0, 4.0
"""A way round that adds more metres than this is taken only after so many seconds' waiting."""
_GIVE_WAY_FOR = 7.0
_ASTRAY = 0.4
_STALL, _STALL_DISTANCE, _STALL_TURN = 2.5, 0.03, 0.3
_SLOWEST, _SPEED_PER_GAP = 0.08, 0.6
"""Near something unmapped, which may move."""
_CRUMBS = 48
_GLANCE_SPACING = 1.8


class _Halt(enum.Enum):
    ARRIVED = enum.auto()
    UNSURE = enum.auto()
    """The pose is gone, or has jumped."""
    BLOCKED = enum.auto()
    STUCK = enum.auto()
    TOUCHED = enum.auto()


class NavigateToGoal:
    def __init__(self, navigator: Navigator, follower: PurePursuit, goal: Waypoint) -> None:
        self._navigator, self._follower, self._goal = navigator, follower, goal
        self._clock, self._gate, self._costmap = navigator.clock, navigator.gate, navigator.costmap
        self._trail: deque[Pose] = deque(maxlen=_CRUMBS)
        self._patience = ProgressChecker(navigator.config.navigation)
        self._bound_for: Waypoint | None = None
        """Where the follower's path leads: the goal, or a lay-by."""
        self._glanced_from: Pose | None = None
        self._job: Future[Floats] | None = None
        self._planned_at, self._planned_for = -math.inf, navigator.config

    @property
    def _config(self) -> Config:
        return self._navigator.config

    def run(self) -> Task[None]:
        navigator = self._navigator
        yield from recoveries.await_pose(navigator, look_round=True)
        try:
            while (halt := (yield from self._leg(self._goal))) is not _Halt.ARRIVED:
                yield from self._recover(halt)
        finally:
            self._drop_job()
            navigator.layer.keep_no_longer(self._clock() + self._config.navigation.obstacle_memory)
        if self._goal.yaw is not None:
            yield from self._follower.face(self._goal.yaw, navigator.pose)

    def _leg(self, goal: Waypoint) -> Task[_Halt]:
        """Plan, and drive for as long as that goes well."""
        if (pose := self._navigator.pose()) is None:
            return _Halt.UNSURE
        self._drop_job()
        try:
            yield from self._plan(pose, goal)
        except NoRouteError:
            if self._costmap.slack or not self._gate.sensors.expects_ranges:
                raise
            self._costmap = self._costmap.optimistic(
                self._config.clearances
            )  # The sensors will tell.
            yield from self._plan(pose, goal)
        return (yield from self._follow(goal))

    def _plan(self, pose: Pose, goal: Waypoint) -> Task[None]:
        job = self._job = self._submit(pose, goal, _plan_or_approach)
        path = yield from result_of(job, self._clock, _PLANNING_TIME, "Planning")
        self._job = None
        if goal is self._bound_for and planner.length(path) > self._follower.remaining + _DETOUR:
            self._commit_to(path)
        self._bound_for = goal
        self._adopt(path)

    def _follow(self, goal: Waypoint) -> Task[_Halt]:
        navigator, follower, clock = self._navigator, self._follower, self._clock
        looked = before = moved_at = -math.inf
        anchor: Pose | None = None
        blockage, waited, tolerable = None, 0.0, math.inf
        while (pose := navigator.pose()) is not None:
            if navigator.costmap.clearance is not self._costmap.clearance:
                raise WaypostError("The map was changed during the drive.")
            if self._planned_for is not self._config:
                self._adopt(follower.ahead)
                blockage, looked = None, -math.inf
            now = clock()
            seconds, before = min(now - before, self._gate.period), now
            if self._take_new_plan(waited) or now - looked >= _LOOK_INTERVAL:
                looked, blockage = now, self._look_ahead(pose, goal, waited)
                if self._gate.sensors.narrow and (yield from self._glance(pose)):
                    anchor = None
                    continue
            twist = self._steer(pose, blockage)
            if goal is self._goal and self._patience.note(pose, follower.remaining):
                self._trail.append(pose)
            if follower.remaining < ARRIVED or (self._near(pose, goal) and self._refused(twist)):
                return _Halt.ARRIVED
            if follower.astray > _ASTRAY:
                return _Halt.UNSURE
            if self._gate.contact and self._gate.holding:
                return _Halt.TOUCHED

            if (waiting := twist == STILL) and not waited:
                tolerable = recoveries.time_to_give_way(pose.yaw)
            waited = waited + seconds if waiting else max(waited - 2 * seconds, 0.0)
            if waiting or self._gate.sensors.silence(now)[0] > 1 or self._gate.latched:
                self._patience.spend(seconds, self._gate.holding or self._blocked_by())
                moved_at = now
            if waited > tolerable:
                return _Halt.BLOCKED
            if anchor is None or _has_moved(anchor, pose):
                anchor, moved_at = pose, now
            elif now - moved_at > _STALL:
                return _Halt.ARRIVED if self._near(pose, goal) else _Halt.STUCK
            yield twist
        return _Halt.UNSURE

    def _steer(self, pose: Pose, blockage: int | None) -> Twist:
        follower = self._follower
        gap = self._navigator.layer.nearest_ahead(pose) - self._config.robot.radius
        short = 0.0 if blockage is None else (len(follower.path) - blockage) * SPACING + _STAND_OFF
        return follower.step(pose, _SLOWEST + _SPEED_PER_GAP * max(gap, 0.0), short)

    def _look_ahead(self, pose: Pose, goal: Waypoint, waited: float) -> int | None:
        """The index at which the path is blocked, if it is. Asks for a new one in that case."""
        follower, layer, now = self._follower, self._navigator.layer, self._clock()
        layer.expire(now)
        ahead, radius = follower.ahead[2:_HORIZON], self._config.robot.radius
        if layer.first_near(ahead, radius + 0.06) is None:
            return None
        index = layer.first_near(ahead, radius - 0.02)
        interval = _REPLAN_WAITING if waited or index is None else _REPLAN_BLOCKED
        if self._job is None and now - self._planned_at >= interval:
            self._job = self._submit(pose, goal, planner.plan)
        return None if index is None else follower.index + 2 + index

    def _glance(self, pose: Pose) -> Task[bool]:
        """Turn to look at a tight spot ahead, once."""
        if self._glanced_from and self._glanced_from.distance(pose) < _GLANCE_SPACING:
            return False
        bearing = recoveries.unseen_narrows(self._navigator, pose, self._follower.ahead[:40])
        if bearing is None:
            return False
        self._glanced_from = pose
        yield from self._follower.face(bearing, self._navigator.pose)
        return True

    def _take_new_plan(self, waited: float) -> bool:
        if self._job is None or not self._job.done():
            return False
        job, self._job = self._job, None
        try:
            path = job.result()
        except NoRouteError:
            return False
        if planner.length(path) > self._follower.remaining + _DETOUR:
            if waited < _DETOUR_WAIT:
                return False
            self._commit_to(path)
        self._patience.spend(_REPLAN_BLOCKED, "Obstacles keep getting in the way.")
        self._adopt(path)
        return True

    def _commit_to(self, detour: Floats) -> None:
        """Forgetting a blockage on the way round it would send the robot back to it."""
        lasting = 3 * planner.length(detour) / self._config.robot.max_speed
        self._navigator.layer.keep_until(self._clock() + lasting)
        self._patience.rebase()

    def _recover(self, halt: _Halt) -> Task[None]:
        navigator = self._navigator
        if (pose := navigator.pose()) is None or halt is _Halt.UNSURE:
            if pose is None and not navigator.paused:
                navigator.report("navigation", "The robot is lost and has stopped.", "warning")
            self._patience.spend(3.0, "The robot keeps losing track of where it is.")
            self._patience.rebase()
            yield STILL
            yield from recoveries.await_pose(navigator, look_round=False)
        elif halt is _Halt.BLOCKED:
            yield from self._give_way()
        else:
            yield from self._free_itself(halt, pose)

    def _give_way(self) -> Task[None]:
        """What blocks the way may be a robot or a person who wants to come through."""
        navigator, began = self._navigator, self._clock()
        if spot := recoveries.lay_by(navigator, self._trail, self._follower.ahead):
            navigator.report("navigation", "The way is blocked: making room.", "info")
            try:
                yield from self._leg(spot)
            except NoRouteError:
                return
            yield from pause(self._clock, _GIVE_WAY_FOR)
            self._patience.spend(self._clock() - began, self._blocked_by())

    def _free_itself(self, halt: _Halt, pose: Pose) -> Task[None]:
        navigator, gate = self._navigator, self._gate
        cause = gate.holding or "It does not move as it is told to."
        attempt = self._patience.recover(cause)
        navigator.report("navigation", f"The robot is stuck, and backs off. {cause}", "warning")
        expiry = self._clock() + self._config.navigation.obstacle_memory
        if halt is _Halt.TOUCHED:
            touched = recoveries.touched(pose, self._config.robot.radius, gate.contact or 1)
            navigator.layer.add_felt(touched, expiry)
        elif attempt > 1:
            navigator.layer.add_felt(recoveries.pinch(navigator, pose), expiry)
        yield from recoveries.back_off(navigator)

    def _blocked_by(self) -> str:
        end = np.array([self._goal[:2]], float)
        taken = self._navigator.layer.first_near(end, self._config.robot.radius + 0.2) is not None
        return "Something is standing at the goal." if taken else "The way is blocked."

    def _near(self, pose: Pose, goal: Waypoint) -> bool:
        tolerance = self._config.navigation.goal_tolerance
        return self._follower.remaining < 2 * tolerance and (
            math.hypot(goal.x - pose.x, goal.y - pose.y) < tolerance
        )

    def _refused(self, twist: Twist) -> bool:
        return twist.v > 0 and self._gate.free_distance(twist, self._clock()) < 0.01

    def _submit(self, pose: Pose, goal: Waypoint, method: planner.Method) -> Future[Floats]:
        self._planned_at = self._clock()
        work = partial(
            method, self._costmap, self._config.clearances, pose, goal, self._navigator.obstacles()
        )
        return self._navigator.workers.submit("planning", work)

    def _drop_job(self) -> None:
        if self._job:
            self._job.cancel()
        self._job = None

    def _adopt(self, path: Floats) -> None:
        self._planned_for, self._patience.settings = self._config, self._config.navigation
        self._follower.set_path(path, partial(_speed_limits, self._costmap, self._config))


def _has_moved(before: Pose, after: Pose) -> bool:
    return before.distance(after) > _STALL_DISTANCE or abs(before.to(after).yaw) > _STALL_TURN


def _plan_or_approach(
    costmap: Costmap, config: Clearances, start: Pose, goal: Waypoint, obstacles: Floats
) -> Floats:
    """If obstacles leave no route, the one without them: they may be gone on a closer look."""
    try:
        return planner.plan(costmap, config, start, goal, obstacles)
    except NoRouteError:
        if not len(obstacles):
            raise
        return planner.plan(costmap, config, start, goal)


def _speed_limits(costmap: Costmap, config: Config, path: Floats) -> Floats:
    gaps = np.maximum(costmap.clearance_at(path) - config.robot.radius, 0)
    # The terrain knows of no more room than the best that it records.
    by_room = np.where(gaps > 0.5, np.inf, 0.12 + 2 * gaps)
    return np.minimum(costmap.speed_limits(path, config.robot.max_speed), by_room)
