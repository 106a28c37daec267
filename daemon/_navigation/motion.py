"""The one way to send the robot somewhere, and the last word on its velocity before the gate."""

from collections.abc import Iterator
from contextlib import contextmanager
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
        self._goals: list[Goal] = []

    @property
    def goal(self) -> Goal | None:
        return self._goals[-1] if self._goals else None

    @property
    def priority(self) -> int:
        return self.goal.priority if self.goal else USUAL_PRIORITY

    def go_to(self, goal: Goal) -> Task[None]:
        """It raises at once for a bad goal. Otherwise that is the robot's goal from now until the
        task ends or is closed."""
        task = self._travel(goal, self.router(self._pinned(goal)))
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
            if pose and running and self.goal and wanted == STILL and run_out.remaining >= ARRIVED:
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

    def _travel(self, goal: Goal, route: Route) -> Task[None]:
        self._goals.append(goal)
        try:
            yield STILL  # Taken by ``go_to``.
            if self.transport:
                yield from self.transport(goal, route)
            self.route = route
            yield from route.drive()
        except BaseException:
            self._navigator.run_out = None
            raise
        finally:
            self._goals.remove(goal)
            if self.route is route:
                self.route = None
