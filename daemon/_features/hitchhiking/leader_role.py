"""The driver's side of every ride.

    booked -> aligning -> ready -> riding -> parting -> gone

It never steers. The robot goes where its own operator sent it, and all that passengers can do
is to change its pace, and have it turn on the spot to show its back.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ...._common.errors import WaypostError
from ...._common.geometry import STILL, Twist, wrap
from ...._protocol.rides import MOST_POINTS, Obstacles, RideClaim, Seat
from ..._config.hitchhiking import URGENT, HitchhikingSettings
from ..._core.peers import PeerLink
from ..._navigation import lanes
from .course import Course
from .offers import Offers
from .passenger import RUN_OUT, Passenger

if TYPE_CHECKING:
    from ..._app.robot import Robot

BEAT = 0.19
SILENCE = 6.0
"""A peer that has not been heard for so long (s) is given up."""
COUPLING_TIME = 20.0
_UNACKNOWLEDGED = 1.0
_ALIGNING_TIME, _PARTING_TIME, _STALLED = 4.0, 3.0, 25.0
_LONGEST_BOOKING = 1800.0
_LAG_EASY, _LAG_HOLD = 0.55, 1.15
"""Between these lags (m) the driver's speed falls to nothing."""
_HEADROOM = 0.85
"""The share of a follower's top speed that leaves it enough to catch up."""
_THERE, _ALIGNED = 0.04, 0.12
_GRAIN = 0.08
_WIPED = 8
"""Points of the trail."""


class LeaderRole:
    def __init__(
        self,
        robot: Robot,
        settings: HitchhikingSettings,
        link: PeerLink,
        course: Course,
        offers: Offers,
    ) -> None:
        self._robot, self._settings, self._link = robot, settings, link
        self._course, self._offers = course, offers
        self.passengers: dict[str, Passenger] = {}
        self.convoy: list[Passenger] = []
        """Those that have a place in the line, front first."""
        self.limit = math.inf
        """The speed that the passengers allow; 0 to stand."""
        self.hurrying = False
        self._looked = self._shown = -math.inf
        self._progress = (0.0, robot.now)
        link.listen(RideClaim, self._on_claim)

    @property
    def length(self) -> float:
        return sum(each.length for each in self.convoy)

    def tick(self) -> None:
        now = self._robot.now
        if not self.passengers:
            self.limit, self.hurrying, self._progress = (
                math.inf,
                False,
                (self._course.odometer, now),
            )
            return
        if self._robot.gate.latched:
            self.set_down("it is stopped", everyone=True)
        elif self._course.priority >= URGENT:
            self.set_down("it has an urgent task", everyone=True)
        if now >= self._looked + BEAT:
            self._looked = now
            self._look_ahead()
        for passenger in list(self.passengers.values()):
            self._advance(passenger)
        self.limit = min(map(self._pace, self.passengers.values()), default=math.inf)
        self.hurrying = not self.convoy and any(
            each.early or each.claim.phase == "waiting" for each in self.passengers.values()
        )
        self._tell()

    def while_held(self) -> Twist:
        """What the robot does instead of driving on."""
        error = next((self._askew(p) for p in self.convoy if p.phase == "aligning"), 0.0)
        return Twist(0.0, 2.5 * error) if error else STILL

    def set_down(self, reason: str, everyone: bool = False) -> None:
        """End the rides that depend on the present goal, or all."""
        for passenger in list(self.passengers.values()):
            if everyone or not passenger.follows_anywhere:
                self._part(passenger, reason)

    def on_map(self) -> None:
        for passenger in list(self.passengers.values()):
            passenger.on_map()
            if passenger.phase == "booked":
                self._remove(passenger, "it has left the map")

    def close(self) -> None:
        for passenger in list(self.passengers.values()):
            self._remove(passenger, "it is shutting down")

    def _on_claim(self, name: str, claim: RideClaim) -> None:
        passenger, now = self.passengers.get(name), self._robot.now
        if passenger and passenger.request.ticket == claim.ticket:
            if claim.ack > passenger.claim.ack:
                passenger.acknowledged = now
            passenger.claim, passenger.heard = claim, now
            if claim.phase == "off":
                self._remove(passenger, "the hitchhiker has left")
            return
        offered = self._offers.take(name, claim.ticket)
        if claim.phase == "off":
            return
        if passenger and offered:
            self._remove(passenger, "the hitchhiker has asked anew")
        try:
            if offered is None:
                raise WaypostError("it has ended the ride")
            request, offer = offered
            if objection := self._offers.objection(request):
                raise WaypostError(objection)
            passenger = Passenger(self._robot, self._course, name, request, claim)
            if request.trip:
                taken = [each.bay for each in self.passengers.values() if each.bay]
                passenger.book(request.trip, offer, taken)
        except WaypostError as error:
            self._link.send(Seat(ticket=claim.ticket, phase="gone", reason=str(error)), name)
            return
        self.passengers[name] = passenger
        self._offers.seats_taken = len(self.passengers)
        self._robot.event("ride", f"{name} has booked a ride.")

    def _look_ahead(self) -> None:
        for passenger in list(self.passengers.values()):
            try:
                passenger.look_ahead()
            except WaypostError as error:
                self._part(passenger, str(error))
        if self.convoy:
            self._wipe_trail()
        odometer, now = self._course.odometer, self._robot.now
        boarding = any(each.phase in ("aligning", "ready") for each in self.convoy)
        idle = self._course.goal is None and self.limit > 0
        if boarding or idle or odometer > self._progress[0] + 0.5:
            self._progress = (odometer, now)
        elif now > self._progress[1] + _STALLED:
            self.set_down("it is held up", everyone=True)

    def _advance(self, passenger: Passenger) -> None:
        now, phase = self._robot.now, passenger.phase
        waited = now - passenger.since
        if self._link.is_offline(passenger.name) or now > passenger.acknowledged + SILENCE:
            self._remove(passenger, "the hitchhiker has gone quiet", "warning")
        elif phase == "booked":
            in_order = all(each.phase == "riding" and each.claim.lag < 0.2 for each in self.convoy)
            if in_order and self._to_stop(passenger) < _THERE:
                self.convoy.append(passenger)
                passenger.enter("aligning")
            elif waited > _LONGEST_BOOKING:
                self._remove(passenger, "it did not reach the meeting point")
        elif phase == "aligning":
            if not self._askew(passenger) or waited > _ALIGNING_TIME:
                passenger.enter("ready")
        elif phase == "ready":
            if passenger.claim.phase == "riding":
                passenger.enter("riding")
            elif waited > self._settings.patience(self._course.priority) + COUPLING_TIME:
                self._remove(passenger, "the hitchhiker did not come", "warning")
        elif phase == "riding":
            if self._to_stop(passenger) < _THERE:
                self._part(passenger, None)
        elif phase == "parting" and waited > _PARTING_TIME:
            self._remove(passenger, "the ride is over")

    def _to_stop(self, passenger: Passenger) -> float:
        if passenger.phase == "booked":
            return passenger.board.ahead + RUN_OUT + self.length if passenger.board else 0.0
        if passenger.leave is None:
            return math.inf
        place = self.convoy.index(passenger)
        return passenger.leave.ahead + sum(each.length for each in self.convoy[: place + 1])

    def _askew(self, passenger: Passenger) -> float:
        pose = self._robot.navigator.pose()
        if pose is None or passenger.heading is None or passenger is not self.convoy[0]:
            return 0.0
        error = wrap(passenger.heading - pose.yaw)
        return error if abs(error) > _ALIGNED else 0.0

    def _pace(self, passenger: Passenger) -> float:
        if passenger.phase not in ("booked", "riding"):
            return 0.0
        left = self._to_stop(passenger)
        if left < _THERE:
            return 0.0
        braking = math.sqrt(self._robot.config.robot.max_acceleration * left)
        if passenger.phase == "booked":
            return braking
        claim = passenger.claim
        if claim.phase != "riding" or self._robot.now > passenger.acknowledged + _UNACKNOWLEDGED:
            return 0.0
        ease = min(max((_LAG_HOLD - claim.lag) / (_LAG_HOLD - _LAG_EASY), 0.0), 1.0)
        return min(braking, ease * min(_HEADROOM * passenger.request.speed, self._offers.speed))

    def _part(self, passenger: Passenger, reason: str | None) -> None:
        """Nobody can pass in the line, so those behind it get off too."""
        if passenger.phase in ("booked", "aligning", "ready"):
            self._remove(passenger, reason or "the convoy has broken up")
        elif passenger.phase == "riding":
            passenger.enter("parting", reason)
            for behind in self.convoy[self.convoy.index(passenger) + 1 :]:
                self._part(behind, reason)

    def _remove(self, passenger: Passenger, reason: str, level: str = "info") -> None:
        if passenger.phase == "gone":
            return
        passenger.enter("gone", reason)
        if passenger in self.convoy:
            for behind in self.convoy[self.convoy.index(passenger) + 1 :]:
                self._part(behind, "the convoy has broken up")
            self.convoy.remove(passenger)
        del self.passengers[passenger.name]
        self._offers.seats_taken = len(self.passengers)
        seat = Seat(ticket=passenger.request.ticket, phase="gone", reason=reason)
        self._link.send(seat, passenger.name)
        self._robot.event("ride", f"The ride of {passenger.name} has ended: {reason}.", level)

    def _tell(self) -> None:
        now = self._robot.now
        due = [each for each in self.passengers.values() if now >= each.told + BEAT]
        obstacles = None
        if due and self.convoy and (now >= self._shown + 1 or due[-1].phase == "parting"):
            self._shown, obstacles = now, self._obstacles()
            due = list(self.passengers.values())
        line = [self._robot.id, *(each.name for each in self.convoy), None]
        for each in due:
            place = self.convoy.index(each) if each in self.convoy else None
            seat = Seat(
                ticket=each.request.ticket,
                phase=each.phase,
                bay=each.bay,
                ahead=None if place is None else line[place],
                behind=None if place is None else line[place + 2],
                obstacles=obstacles,
                reason=each.reason and each.reason[:300],
            )
            each.told = now
            self._link.send(seat, each.name)

    @property
    def _swath(self) -> float:
        """What is seen this near (m) to where the driver has just been is the convoy itself."""
        return max(each.request.radius for each in self.convoy) + 0.1

    def _wipe_trail(self) -> None:
        """A follower hides the places where it was seen before, so no scan would clear them."""
        layer = self._robot.navigator.layer
        behind = math.ceil((self._robot.config.robot.radius + self.convoy[0].length) / lanes.STEP)
        passed = list(self._course.trail)[-behind - _WIPED : -behind]
        layer.rows = layer.rows[lanes.clear_of(layer.points, passed, self._swath)]

    def _obstacles(self) -> Obstacles | None:
        robot = self._robot
        pose, frame = robot.navigator.pose(), lanes.frame_of(robot.map)
        if pose is None or frame is None:
            return None
        reach = robot.config.navigation.obstacle_range
        points = np.unique((robot.navigator.obstacles() / _GRAIN).round(), axis=0) * _GRAIN
        apart = np.hypot(*(points - pose[:2]).T)
        points = points[apart.argsort()[: min(int((apart < reach).sum()), MOST_POINTS)]]
        points = points[lanes.clear_of(points, [*self._course.trail, pose[:2]], self._swath)]
        return Obstacles(frame, pose[:2], reach, [(x, y) for x, y in points.round(2).tolist()])
