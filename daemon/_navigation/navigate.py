"""One drive to one point of the map in use: plan, follow, wait, go round, back off, give up."""

import enum
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._common.errors import Code, WaypostError
from ..._common.geometry import STILL, Floats, Pose, Twist
from ..._common.path import SPACING, length, nearest
from ..._common.tasks import Task, pause, result_of
from ..._common.timing import Periodic
from ..._maps import planner
from ..._maps.costmap import Clearances, Costmap
from ..._maps.grid import Waypoint
from ..._maps.planner import NoRouteError
from . import lanes, recoveries
from .local_planner import ARRIVED, PathCursor
from .navigator import PLANNING_TIME, Navigator
from .progress import ProgressChecker


class NavigateParams(NamedTuple):
    """In metres and seconds. Chosen by judgement, and checked on the simulated courses of ``make
    bench-navigation``."""

    look_period: float = 0.2
    horizon: int = 100
    """So often, so many points of the path (5 m) are checked for obstacles."""
    crowded: float = 0.06
    blocked: float = -0.02
    """With a smaller gap to an obstacle, the path is planned again; and counts as blocked."""
    replan_blocked: float = 0.5
    replan_waiting: float = 1.5
    """Between plans: on the way to a blockage, and otherwise."""
    stand_off: float = 0.5
    """How far short of a blockage the robot waits."""
    detour: float = 3.0
    detour_wait: float = 4.0
    """A way round that is so much longer is taken only after waiting so long."""
    wait: tuple[float, float] = (6.5, 12.0)
    """Before it makes room, the robot waits the first, plus a share of the second that depends on
    its heading. Two that face each other so differ by 6 s, and only one goes back."""
    make_room_for: float = 7.0
    occupied: float = 0.2
    """With a smaller gap to an obstacle, the goal or a lay-by is taken."""
    off_path: float = 0.4
    """Further from the path than this, the pose must have jumped."""
    pose_jump_cost: float = 3.0
    """Patience that each such jump, or loss of the pose, uses up."""
    near_obstacle: tuple[float, float] = (0.08, 0.6)
    near_wall: tuple[float, float] = (0.12, 2.0)
    """The speed with no gap (m/s), and for each metre more. What is not on the map may move."""
    roomy: float = 0.5
    """Walls further off than this do not limit the speed."""
    trail: int = 48
    """Strides of the way behind, beside which a lay-by is sought."""
    glance_spacing: float = 1.8
    """Between two looks at tight spots, by a robot with a narrow view."""
    handover: float = 1.0
    """The drive to the next goal takes over so long before the robot would brake for it, which
    leaves time to plan the next."""
    about_turn: float = -0.5
    corner: int = 8
    """At a corner whose cosine over so many points is less (120 degrees), the robot must stop."""


_P = NavigateParams()
_MOST_YIELDS = 20
"""Times that one drive gives way to other robots before it fails."""


def drive(navigator: Navigator, goal: Waypoint, through: bool = False) -> Task[None]:
    """With ``through`` it ends a second or two before the goal, and leaves the rest of the way to
    the next drive, as ``navigator.via``."""
    via, navigator.via, layer = navigator.via, [], navigator.layer
    for _ in range(_MOST_YIELDS + 1):
        with closing(NavigateToGoal(navigator, goal, through, via).run()) as steps:
            while not (detour := navigator.detour()):
                if navigator.layer is not layer:
                    raise WaypostError("The map was changed during the drive.", Code.MAP_CHANGED)
                if (twist := STILL if navigator.constraints.hold else next(steps, None)) is None:
                    return
                yield twist
        navigator.run_out, navigator.giving_way = None, True
        try:
            yield from detour
        finally:
            navigator.giving_way = False
    raise WaypostError(f"The robot has had to give way {_MOST_YIELDS} times.", Code.BLOCKED)


class _Halt(enum.Enum):
    """Why the robot has stopped following its path."""

    ARRIVED = enum.auto()
    REPLAN = enum.auto()
    """The path has ended at a sharp corner, or a new version of the map has less room along it."""
    UNSURE = enum.auto()
    """The pose is gone, or has jumped."""
    BLOCKED = enum.auto()
    STUCK = enum.auto()
    TOUCHED = enum.auto()


class NavigateToGoal:
    """The state of one drive. It is not stepped while the robot is held."""

    def __init__(
        self, navigator: Navigator, goal: Waypoint, through: bool, via: list[Waypoint]
    ) -> None:
        self._via = via
        """Still to be passed on the way. Every plan leads through them."""
        self._navigator, self._goal, self._through = navigator, goal, through
        self._clock, self._gate, self._layer = navigator.clock, navigator.gate, navigator.layer
        self._config, self._costmap = navigator.config, navigator.costmap
        """As the path was planned for them."""
        self._progress = ProgressChecker(navigator.config.navigation)
        self._trail: deque[Pose] = deque(maxlen=_P.trail)
        self._cursor = PathCursor(np.array([goal[:2]]))
        self._bound_for: Waypoint | None = None
        """Where the path leads: the goal, or a lay-by."""
        self._job: Future[Floats] | None = None
        self._looks, self._plans = Periodic(_P.look_period), Periodic()
        self._blockage: int | None = None
        """The point of the path at which it is blocked."""
        self._waited = self._wait_limit = 0.0
        self._glanced_from: Pose | None = None

    def run(self) -> Task[None]:
        navigator = self._navigator
        navigator.check(self._goal)
        yield from recoveries.await_pose(navigator, look_round=True)
        try:
            while (halt := (yield from self._leg(self._goal))) is not _Halt.ARRIVED:
                yield from self._recover(halt)
            if self._through:
                navigator.run_out, navigator.via = self._cursor, [*self._via, self._goal]
            elif self._goal.yaw is not None:
                yield from recoveries.face(
                    navigator, self._goal.yaw, navigator.pose, self._config.navigation.yaw_tolerance
                )
        finally:
            self._drop_job()
            self._layer.keep_no_longer(navigator.obstacle_expiry)
            if navigator.cursor is self._cursor:
                navigator.cursor = None

    def _leg(self, goal: Waypoint) -> Task[_Halt]:
        """Plan, and drive for as long as that goes well."""
        if (pose := self._navigator.pose()) is None:
            return _Halt.UNSURE
        self._take_changes()
        self._drop_job()
        try:
            yield from self._plan(pose, goal)
        except NoRouteError:
            if self._costmap.slack or not self._navigator.has_ranges:
                raise
            # A door may be wider than it is mapped, and the sensors will tell.
            self._costmap = self._costmap.optimistic(self._config.clearances)
            yield from self._plan(pose, goal)
        return (yield from self._follow(goal))

    def _plan(self, pose: Pose, goal: Waypoint) -> Task[None]:
        self._plans.due(self._clock(), 0.0)
        job = self._submit(pose, goal, approach=True)
        path = yield from result_of(job, self._clock, PLANNING_TIME, "Planning")
        self._job = self._navigator.run_out = None
        if goal is self._bound_for and self._is_detour(path):
            self._commit_to(path)
        self._bound_for = goal
        self._adopt(path)

    def _follow(self, goal: Waypoint) -> Task[_Halt]:
        before = -math.inf
        self._waited = 0.0
        self._progress.excuse()
        while (pose := self._navigator.pose()) is not None:
            if not self._take_changes():
                return _Halt.REPLAN
            now = self._clock()
            seconds, before = min(now - before, self._gate.period), now
            self._take_new_plan()
            if self._looks.due(now):
                self._look_ahead(pose, goal)
                if self._gate.sensors.narrow and (yield from self._glance(pose)):
                    continue
            twist = self._steer(pose)
            if goal is self._goal and self._progress.note(pose, self._cursor.remaining):
                self._trail.append(pose)
            while self._via and self._has_passed(self._via[0]):
                del self._via[0]
            if self._has_arrived(pose, goal, twist):
                return _Halt.ARRIVED if self._ends_at(goal) else _Halt.REPLAN
            if halt := self._trouble(pose, twist, seconds):
                return _Halt.ARRIVED if halt is _Halt.STUCK and self._near(pose, goal) else halt
            yield twist
        return _Halt.UNSURE

    def _take_changes(self) -> bool:
        """Catch up with new settings or a new version of the map. False if the path is spoilt."""
        navigator, old = self._navigator, self._costmap
        remapped = navigator.costmap.clearance is not old.clearance
        if not remapped and navigator.config is self._config:
            return True
        self._config, self._progress.settings = navigator.config, navigator.config.navigation
        if remapped:
            navigator.check(self._goal)
            self._costmap = navigator.costmap
            self._drop_job()
        if self._bound_for is None:
            return True
        ahead = self._cursor.ahead
        needed = np.minimum(old.clearance_at(ahead), self._config.clearances.least)
        self._adopt(ahead)
        if remapped:  # There may be a shorter way now.
            self._submit(self._cursor.path.pose(0), self._bound_for)
        return bool((self._costmap.clearance_at(ahead) >= needed - old.unit / 2).all())

    def _steer(self, pose: Pose) -> Twist:
        cursor, (slowest, per_metre) = self._cursor, _P.near_obstacle
        gap = self._layer.nearest_ahead(pose) - self._config.footprint.circumscribed
        short = 0.0
        if self._blockage is not None:
            short = cursor.path.length - self._blockage * cursor.path.step + _P.stand_off
        return self._navigator.steer(pose, cursor, slowest + per_metre * max(gap, 0.0), short)

    def _has_arrived(self, pose: Pose, goal: Waypoint, twist: Twist) -> bool:
        """At the end of the path, or near enough to hand over to the next drive."""
        within, speed = ARRIVED, max(self._gate.velocity.v, 0.0)
        if self._through and goal is self._goal and self._blockage is None and self._ends_at(goal):
            within += speed * (_P.handover + speed / self._config.robot.max_acceleration / 2)
        return self._cursor.remaining < within or (
            twist.v > 0
            and self._near(pose, goal)
            and self._gate.free_distance(twist, self._navigator.now()) < ARRIVED / 3
        )

    def _has_passed(self, point: Waypoint) -> bool:
        driven = self._cursor.path.points[: self._cursor.index + 1]
        return nearest(driven, point[:2])[1] < self._config.navigation.goal_tolerance + 2 * SPACING

    def _ends_at(self, goal: Waypoint) -> bool:
        apart = math.dist(self._cursor.ahead[-1].tolist(), goal[:2])
        return apart < self._config.navigation.goal_tolerance + SPACING

    def _trouble(self, pose: Pose, twist: Twist, seconds: float) -> _Halt | None:
        gate, waiting, (least, spread) = self._gate, twist == STILL, _P.wait
        if self._cursor.off_path > _P.off_path:
            return _Halt.UNSURE
        if gate.contact and gate.holding:
            return _Halt.TOUCHED
        if waiting and not self._waited:
            self._wait_limit = least + spread * (pose.yaw / math.tau % 1)
        self._waited = self._waited + seconds if waiting else max(self._waited - 2 * seconds, 0.0)
        if waiting or gate.sensors.silence(self._navigator.now())[0] > 1 or gate.latched:
            self._progress.spend(seconds, gate.holding or self._blocked_by())
            self._progress.excuse()
        if waiting and self._waited > self._wait_limit:
            return _Halt.BLOCKED
        return _Halt.STUCK if self._progress.stalled(pose, self._clock()) else None

    def _look_ahead(self, pose: Pose, goal: Waypoint) -> None:
        """Find where the path is blocked, and ask for a new one if anything is near it."""
        self._layer.expire(self._navigator.now())
        # The first two points are under the robot, wherever it may go.
        ahead, width = self._cursor.ahead[2 : _P.horizon], self._config.footprint.inscribed
        self._blockage = None
        if self._layer.first_near(ahead, width + _P.crowded) is None:
            return
        if (index := self._layer.first_near(ahead, width + _P.blocked)) is not None:
            self._blockage = self._cursor.index + 2 + index
        hurry = index is not None and not self._waited
        period = _P.replan_blocked if hurry else _P.replan_waiting
        if self._job is None and self._plans.due(self._clock(), period):
            self._submit(pose, goal)

    def _glance(self, pose: Pose) -> Task[bool]:
        """Turn to look at a tight spot ahead, once."""
        if self._glanced_from and self._glanced_from.distance(pose) < _P.glance_spacing:
            return False
        ahead = self._cursor.ahead[: self._cursor.path.index(_P.glance_spacing)]
        if (
            not len(ahead)
            or (yaw := recoveries.unseen_narrows(self._navigator, pose, ahead)) is None
        ):
            return False
        self._glanced_from = pose
        yield from recoveries.face(
            self._navigator, yaw, self._navigator.pose, self._config.navigation.yaw_tolerance
        )
        self._progress.excuse()
        return True

    def _take_new_plan(self) -> None:
        if (job := self._job) is None or not job.done():
            return
        self._job = None
        try:
            path = job.result()
        except NoRouteError:
            return
        if self._is_detour(path):
            if self._waited < _P.detour_wait:
                return
            self._commit_to(path)
        self._progress.spend(_P.replan_blocked, "Obstacles keep getting in the way.")
        self._adopt(path)

    def _is_detour(self, path: Floats) -> bool:
        return length(path) > self._cursor.remaining + _P.detour

    def _commit_to(self, detour: Floats) -> None:
        """Keep the blockage in mind for as long as the way round may take, even at a third of
        full speed. Otherwise the robot would turn back to it half way."""
        lasting = 3 * length(detour) / self._config.robot.max_speed
        self._layer.keep_until(self._navigator.now() + lasting)
        self._progress.rebase()

    def _recover(self, halt: _Halt) -> Task[None]:
        navigator = self._navigator
        if (pose := navigator.pose()) is None or halt is _Halt.UNSURE:
            if pose is None:
                navigator.report("navigation", "The robot is lost and has stopped.", "warning")
            why = "The robot keeps losing track of where it is."
            self._progress.spend(_P.pose_jump_cost, why, Code.LOST)
            self._progress.rebase()
            yield STILL
            yield from recoveries.await_pose(navigator, look_round=False)
        elif halt is _Halt.BLOCKED:
            yield from self._make_room(pose)
        elif halt is not _Halt.REPLAN:
            yield from self._free_itself(halt, pose)

    def _make_room(self, pose: Pose) -> Task[None]:
        """What blocks the way may be a robot or a person who wants to come through."""
        navigator, began, size = (
            self._navigator,
            self._clock(),
            self._config.footprint.circumscribed,
        )
        back = lanes.lane([each[:2] for each in (pose, *reversed(self._trail))])
        ahead, things = lanes.lane(self._cursor.ahead), navigator.obstacles()
        for _, bay in lanes.bays(self._costmap, back, 0, size, size, pose, [ahead]):
            if lanes.is_free(bay, things, size + _P.occupied):
                navigator.report("navigation", "The way is blocked: making room.")
                try:
                    yield from self._leg(Waypoint(bay.x, bay.y))
                except NoRouteError:
                    return
                yield from pause(self._clock, _P.make_room_for)
                self._progress.spend(self._clock() - began, self._blocked_by())
                return

    def _free_itself(self, halt: _Halt, pose: Pose) -> Task[None]:
        navigator = self._navigator
        cause = self._gate.holding or "It does not move as it is told to."
        attempt = self._progress.recover(cause)
        navigator.report("navigation", f"The robot is stuck, and backs off. {cause}", "warning")
        if halt is _Halt.TOUCHED or attempt > 1:
            find = recoveries.touched if halt is _Halt.TOUCHED else recoveries.pinch
            self._layer.add_felt(find(navigator, pose), navigator.obstacle_expiry)
        yield from recoveries.back_off(navigator)

    def _blocked_by(self) -> str:
        room = self._config.footprint.circumscribed + _P.occupied
        taken = self._layer.first_near(np.array([self._goal[:2]], float), room) is not None
        return "Something is standing at the goal." if taken else "The way is blocked."

    def _near(self, pose: Pose, goal: Waypoint) -> bool:
        tolerance = self._config.navigation.goal_tolerance
        return self._cursor.remaining < 2 * tolerance and math.dist(goal[:2], pose[:2]) < tolerance

    def _submit(self, start: Pose, goal: Waypoint, approach: bool = False) -> Future[Floats]:
        navigator, plan = self._navigator, _plan_or_approach if approach else planner.plan
        plan = partial(
            plan, self._costmap, self._config.clearances, obstacles=navigator.obstacles()
        )
        work = partial(_plan_via, plan, start, [*self._via, goal] if goal is self._goal else [goal])
        self._job = navigator.workers.submit("planning", work)
        return self._job

    def _drop_job(self) -> None:
        if self._job:
            self._job.cancel()
        self._job = None

    def _adopt(self, path: Floats) -> None:
        self._cursor = self._navigator.cursor = PathCursor(path, self._speed_limits)
        self._blockage = None
        self._looks.hurry()

    def _speed_limits(self, path: Floats) -> Floats:
        """By the speed mask and the walls. Each also holds two points to either side."""
        gaps = np.maximum(self._costmap.clearance_at(path) - self._config.footprint.inscribed, 0)
        slowest, per_metre = _P.near_wall
        by_walls = np.where(gaps > _P.roomy, np.inf, slowest + per_metre * gaps)
        by_mask = self._costmap.speed_limits(path, self._config.robot.max_speed)
        limits = np.pad(np.minimum(by_mask, by_walls), 2, "edge")
        least: Floats = np.minimum.reduce((limits[:-4], limits[2:-2], limits[4:]))
        return least


def _plan_via(
    plan: Callable[[Pose, Waypoint], Floats], start: Pose, ends: list[Waypoint]
) -> Floats:
    """Through each in turn, but no further than to a corner at which the robot must stop."""
    path = plan(start, ends[0])
    for end in ends[1:]:
        onward = plan(Pose(*path[-1].tolist()), end)
        into, out = path[-1] - path[-_P.corner :][0], onward[: _P.corner][-1] - onward[0]
        if into @ out < _P.about_turn * math.hypot(*into) * math.hypot(*out):
            break
        path = np.vstack((path, onward))
    return path


def _plan_or_approach(
    costmap: Costmap, clearances: Clearances, start: Pose, goal: Waypoint, obstacles: Floats
) -> Floats:
    """If obstacles leave no route, the one without them: they may be gone on a closer look."""
    try:
        return planner.plan(costmap, clearances, start, goal, obstacles)
    except NoRouteError:
        if not len(obstacles):
            raise
        return planner.plan(costmap, clearances, start, goal)
