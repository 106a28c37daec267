"""What a driver knows of one hitchhiker, and where it takes it on and sets it down."""

import math
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from ...._common.errors import WaypostError
from ...._common.geometry import Floats, Pose
from ...._common.path import Path
from ...._common.timing import Periodic
from ...._maps.grid import Waypoint
from ...._protocol.rides import Offer, RideClaim, RideRequest, SeatPhase, Stage, Trip
from ..._navigation import lanes
from ..._navigation.lanes import lane
from ..._navigation.navigator import Navigator
from .course import Course, Milestone
from .overlap import common
from .params import RIDES


class MeetingParams(NamedTuple):
    """In metres. Chosen by judgement, and checked on the simulated hitchhiking scenarios."""

    run_out: float = 1.0
    """How far past a bay the convoy's tail stops."""
    straight: float = 0.9
    """The least cosine between the lane's directions over the run-out."""
    wall_gap: float = 0.07
    obstacle_gap: float = 0.1
    """What the hitchhiker needs to spare on its way out of the bay, and in it."""
    itself: float = 0.15
    """What the driver sees this near to the hitchhiker's outline is the hitchhiker."""
    fork: float = 0.75
    """Paths that have parted count as together for about this far."""


MEETING = MeetingParams()


class Passenger:
    """One that has booked, or is in the convoy."""

    def __init__(
        self,
        navigator: Navigator,
        course: Course,
        name: str,
        request: RideRequest,
        claim: RideClaim,
    ) -> None:
        self._navigator, self._course = navigator, course
        self._radii = request.radius, navigator.footprint.circumscribed
        self.name, self.request, self.claim = name, request, claim
        self.phase: SeatPhase = "booked"
        self.since = self.acknowledged = navigator.now()
        self.updates = Periodic(RIDES.beat)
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
            self.phase, self.reason, self.since = phase, reason, self._navigator.now()
            self.updates.hurry()

    def book(self, trip: Trip, offer: Offer, taken: list[Pose]) -> None:
        """Fix the two ends of the ride. Raises if it can no longer be given."""
        course, claim = self._course, self.claim
        if course.path is None or trip.frame != self._navigator.frame:
            raise WaypostError("it is no longer going that way")
        theirs, ours = lane(trip.path), lane(course.path)
        board, leave = max(claim.board, offer.board), min(claim.leave, offer.leave)
        first, _ = ours.nearest(theirs.points[theirs.index(board)].tolist())
        last, _ = ours.nearest(theirs.points[theirs.index(leave)].tolist())
        index = self._find_bay(ours, first, last, Pose(*trip.pose), taken)
        self.board = Milestone(course, ours.pose(index))
        self.heading = ours.pose(
            index + ours.index(MEETING.run_out) if index < last - 8 else index
        ).yaw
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
            theirs, ours = lane(job.result()), lane(self._course.path)
            stretch = common(self._navigator.costmap, theirs, ours, *self._radii)
            if stretch is None:
                raise WaypostError("the ways part here")
            if not (stretch.to_the_end and self._course.onward(self._stages)):
                self._leave_at(ours, theirs, stretch.leave)

    def _plan_stage(self) -> None:
        """Beyond a portal the driver plans for the hitchhiker, which has no map of this part."""
        navigator, here = self._navigator, self._navigator.frame
        self._stages = self._stages[1:]
        if not (here and self._stages and self._stages[0].map == here.map):
            raise WaypostError("the ways part here")
        if (pose := navigator.pose()) is None:
            raise WaypostError("it is lost")
        self._job = navigator.plan(pose, Waypoint(*self._stages[0].end))

    def _leave_at(self, ours: Path, theirs: Path, metres: float) -> None:
        forks = metres < theirs.length - MEETING.fork
        index, _ = ours.nearest(theirs.pose(theirs.index(metres - MEETING.fork * forks)))
        self.leave = Milestone(self._course, ours.pose(index))

    def _find_bay(self, ours: Path, first: int, last: int, start: Pose, taken: list[Pose]) -> int:
        navigator, radius, aside = self._navigator, self.request.radius, lanes.aside(*self._radii)
        things = navigator.obstacles()
        things = things[lanes.clear_of(things, [start[:2]], radius + MEETING.itself)]
        run_out, latest = ours.index(MEETING.run_out), (first + last) // 2
        for index, bay in lanes.bays(navigator.costmap, ours, first, *self._radii, start):
            if index > latest:
                break
            bend = ours.directions[index : index + run_out + 1] @ ours.directions[index]
            way_in = np.linspace(bay[:2], ours.points[min(index + run_out * 3 // 4, last)], 8)
            if (
                bend.min() > MEETING.straight
                and navigator.costmap.clearance_at(way_in).min() > radius + MEETING.wall_gap
                and lanes.is_free(bay, things, radius + MEETING.obstacle_gap)
                and all(bay.distance(other) > 2 * aside for other in taken)
            ):
                stop = ours.pose(min(index + run_out, last))
                self.bay = bay._replace(yaw=math.atan2(stop.y - bay.y, stop.x - bay.x))
                return index
        if first * ours.step > MEETING.run_out:
            raise WaypostError("there is no room for it to pass and couple")
        return first  # It is in front already, so the hitchhiker can come up from behind.
