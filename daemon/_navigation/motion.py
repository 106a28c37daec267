"""The one way to send the robot somewhere, and the last word on its velocity before the gate."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial

from ..._common.geometry import STILL, Twist
from ..._common.tasks import Task
from ..._protocol.commands import USUAL_PRIORITY
from .._localization.localization import Localization
from .goal import DirectRoute, Goal, Route, Router, Transport
from .local_planner import ARRIVED
from .navigator import Navigator


class Motion:
    """Features change how a goal is reached through ``router``, ``transport`` and constraints."""

    def __init__(self, navigator: Navigator, localization: Localization) -> None:
        self._navigator, self._localization = navigator, localization
        self.constraints = navigator.constraints
        self.router: Router = partial(DirectRoute, navigator)
        self.transport: Transport | None = None
        self.route: Route | None = None
        """Set while the robot drives to its goal by itself."""
        self.activity: str | None = None
        # A new goal is accepted before the one that it replaces is ended.
        self._goals: dict[object, Goal] = {}

    @property
    def goal(self) -> Goal | None:
        return next(reversed(self._goals.values()), None)

    @property
    def priority(self) -> int:
        return self.goal.priority if self.goal else USUAL_PRIORITY

    def go_to(self, *goals: Goal) -> Task[None]:
        """To each in turn, stopping only at the last and at sharp corners. Only the last one's yaw
        counts. It raises at once if the router can tell that any is bad. Otherwise they are the
        robot's goals from now until the task ends or is closed."""
        task = self._travel([(goal, self.router(self._pinned(goal))) for goal in goals])
        next(task)
        return task

    @contextmanager
    def doing(self, activity: str) -> Iterator[None]:
        """Show a mode of its own in the state, such as "riding"."""
        self.activity = activity
        try:
            yield
        finally:
            self.activity = None

    def shape(self, wanted: Twist, running: bool) -> Twist:
        """What a running task wants, kept rolling between two goals and within the limits."""
        navigator = self._navigator
        if run_out := navigator.run_out:
            pose = navigator.pose()
            if pose and running and wanted == STILL and run_out.remaining >= ARRIVED:
                wanted = navigator.steer(pose, run_out)
            else:
                navigator.run_out = None
        return self.constraints.apply(wanted) if running else STILL

    def _pinned(self, goal: Goal) -> Goal:
        """Coordinates mean the sub-map that the operator saw the robot on, even if a tag or a ride
        puts it on another before it sets off."""
        estimate = self._localization.indoors.estimate
        frame = estimate.frame if estimate else self._navigator.frame
        if goal.map or isinstance(goal.to, str) or not (frame and frame.building):
            return goal
        return replace(goal, map=frame.map)

    def _travel(self, plan: list[tuple[Goal, Route]]) -> Task[None]:
        key = object()
        self._goals[key] = plan[0][0]
        try:
            yield STILL  # Taken by ``go_to``.
            for goal, route in plan:
                self._goals[key] = goal
                if self.transport:
                    yield from self.transport(goal, route)
                yield from self._drive(route, through=route is not plan[-1][1])
        finally:
            del self._goals[key]
            self._navigator.run_out, self._navigator.via = None, []

    def _drive(self, route: Route, through: bool) -> Task[None]:
        """A hold pauses a route between its drives too, so that a held robot crosses no portal."""
        self.route = route
        try:
            with closing(route.drive(through)) as steps:
                for twist in steps:
                    yield twist
                    while self.constraints.hold and not self._navigator.cursor:
                        yield STILL
        finally:
            self.route = None
