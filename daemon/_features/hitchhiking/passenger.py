"""What a driver knows of one hitchhiker, and where it takes it on and sets it down."""

from __future__ import annotations

import math
from concurrent.futures import Future
from typing import TYPE_CHECKING

import numpy as np

from ...._common.errors import WaypostError
from ...._common.geometry import Floats, Pose
from ...._maps.grid import Waypoint
from ...._protocol.rides import Offer, RideClaim, RideRequest, SeatPhase, Stage, Trip
from ..._navigation import lanes
from ..._navigation.lanes import Lane
from .course import Course, Milestone

if TYPE_CHECKING:
    from ..._app.robot import Robot

RUN_OUT = 1.0
"""How far past a bay (m) the convoy's tail stops."""
_STRAIGHT = 0.9
"""The least cosine between the lane's directions over the run-out."""
_ELBOW_ROOM = 0.07
_FORK = 0.75
"""Paths that have parted count as together for about this far (m)."""


class Passenger:
    def __init__(
        self, robot: Robot, course: Course, name: str, request: RideRequest, claim: RideClaim
    ):
        self._robot, self._course = robot, course
        self.name, self.request, self.claim = name, request, claim
        self.phase: SeatPhase = "booked"
        self.since = self.heard = self.acknowledged = robot.now
        self.told = -math.inf
        self.reason: str | None = None
        self.bay: Pose | None = None
        self.heading: float | None = None
        """Of the lane where the driver stops."""
        self.board: Milestone | None = None
        self.leave: Milestone | None = None
        self.early = False
        """Whether it will be at the bay before a driver that does not hurry."""
        self._stages: list[Stage] = []
        self._job: Future[Floats] | None = None
        self._on_new_map = False

    @property
    def follows_anywhere(self) -> bool:
        return self.request.trip is None

    @property
    def length(self) -> float:
        """What it adds to the convoy."""
        return 2 * self.request.radius + self.request.gap

    def enter(self, phase: SeatPhase, reason: str | None = None) -> None:
        if phase != self.phase:
            self.phase, self.reason = phase, reason
            self.since, self.told = self._robot.now, -math.inf

    def book(self, trip: Trip, offer: Offer, taken: list[Pose]) -> None:
        """Fix the two ends of the ride. Raises if it can no longer be given."""
        robot, course, claim = self._robot, self._course, self.claim
        if course.goal is None or course.path is None or trip.frame != lanes.frame_of(robot.map):
            raise WaypostError("it is no longer going that way")
        theirs, ours = Lane(trip.path), Lane(course.path)
        board, leave = max(claim.board, offer.board), min(claim.leave, offer.leave)
        first, _ = ours.nearest(theirs.points[theirs.index(board)].tolist())
        last, _ = ours.nearest(theirs.points[theirs.index(leave)].tolist())
        index = self._find_bay(ours, first, last, Pose(*trip.pose), taken)
        self.board = Milestone(course, ours.pose(index))
        self.heading = ours.pose(index + ours.index(RUN_OUT) if index < last - 8 else index).yaw
        self.early = board / self.request.speed < index * ours.step / offer.speed
        self._stages = trip.stages
        if not (offer.beyond and leave >= offer.leave):
            self._leave_at(ours, theirs, leave)

    def on_map(self) -> None:
        self._on_new_map, self.leave = not self.follows_anywhere, None

    def look_ahead(self) -> None:
        """Keep the marks up to date. Raises if the two ways have parted."""
        for mark in filter(None, (self.board if self.phase == "booked" else None, self.leave)):
            mark.update()
            if mark.missed:
                raise WaypostError("it has had to change its route")
        if self._on_new_map and self._course.path is not None:
            self._on_new_map = False
            self._plan_stage()
        if self._job and self._job.done() and self._course.path is not None:
            job, self._job = self._job, None
            theirs, ours = Lane(job.result()), Lane(self._course.path)
            room = lanes.room_for(self.request.radius, self._robot.config.robot.radius)
            stretch = lanes.common(self._robot.navigator.costmap, theirs, ours, room)
            if stretch is None:
                raise WaypostError("the ways part here")
            if not (stretch.to_the_end and self._course.onward(self._stages)):
                self._leave_at(ours, theirs, stretch.leave)

    def _plan_stage(self) -> None:
        """Beyond a portal the driver plans for the hitchhiker, which has no map of this part."""
        navigator, here = self._robot.navigator, self._robot.map
        self._stages = self._stages[1:]
        if not (here and self._stages and self._stages[0].map == here.name):
            raise WaypostError("the ways part here")
        if (pose := navigator.pose()) is None:
            raise WaypostError("it is lost")
        self._job = navigator.plan(pose, Waypoint(*self._stages[0].end))

    def _leave_at(self, ours: Lane, theirs: Lane, metres: float) -> None:
        forks = metres < theirs.length - _FORK
        index, _ = ours.nearest(theirs.pose(theirs.index(metres - _FORK * forks)))
        self.leave = Milestone(self._course, ours.pose(index))

    def _find_bay(self, ours: Lane, first: int, last: int, start: Pose, taken: list[Pose]) -> int:
        navigator, radius = self._robot.navigator, self.request.radius
        aside = lanes.clearance(radius, self._robot.config.robot.radius)
        things = navigator.obstacles()
        things = things[np.hypot(*(things - start[:2]).T) > radius + 0.15]
        run_out, latest = ours.index(RUN_OUT), (first + last) // 2
        for index, bay in lanes.bays(navigator.costmap, ours, first, radius, aside, start):
            if index > latest:
                break
            bend = ours.directions[index : index + run_out + 1] @ ours.directions[index]
            way_in = np.linspace(bay[:2], ours.points[min(index + run_out * 3 // 4, last)], 8)
            if (
                bend.min() > _STRAIGHT
                and navigator.costmap.clearance_at(way_in).min() > radius + _ELBOW_ROOM
                and lanes.is_free(bay, things, radius + 0.1)
                and all(bay.distance(other) > 2 * aside for other in taken)
            ):
                stop = ours.pose(min(index + run_out, last))
                self.bay = bay._replace(yaw=math.atan2(stop.y - bay.y, stop.x - bay.x))
                return index
        if first * ours.step > RUN_OUT:
            raise WaypostError("there is no room for it to pass and couple")
        return first  # It is in front already, so the hitchhiker can come up from behind.
