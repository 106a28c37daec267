"""The driver's side of every ride.

    booked -> aligning -> ready -> riding -> parting -> gone

It never steers. The robot goes where its own operator sent it, and all that passengers can do
is to change its pace, and have it turn on the spot to show its back.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._common.errors import WaypostError
from ...._common.geometry import wrap
from ...._common.tasks import Task, wait_until
from ...._common.timing import Periodic
from ...._protocol import topics
from ...._protocol.rides import MOST_POINTS, Obstacles, RideClaim, Seat
from ...._protocol.robot import Level
from ..._config.hitchhiking import URGENT, HitchhikingSettings
from ..._core.peers import PeerLink
from ..._navigation import lanes
from ..._navigation.constraints import Limit
from ..._navigation.lanes import LANES
from ..._navigation.navigator import Navigator
from .course import Course
from .offers import Offers
from .params import RIDES
from .passenger import MEETING, Passenger


class PacingParams(NamedTuple):
    """In metres. Chosen by judgement, and checked on the simulated hitchhiking scenarios."""

    lag_easy: float = 0.55
    lag_hold: float = 1.15
    """Between these lags of a passenger, the driver's speed falls to nothing."""
    closed_up: float = 0.2
    """Another joins the convoy only when no passenger lags by more."""
    headroom: float = 0.85
    """The share of a follower's top speed that leaves it enough to catch up."""
    there: float = 0.04
    """So near to where it is to stop, the driver is there."""
    aligned: float = 0.12
    turn_gain: float = 2.5
    """It turns to within this (rad) of the lane's heading, at so many rad/s for each radian."""
    progress: float = 0.5
    """What it must drive to show that it is not held up."""
    swath: float = 0.1
    """What it sees within this of a passenger's outline, on its own trail, is the convoy."""
    wiped: int = 8
    """Points of the trail behind the convoy's head that are cleared of such obstacles."""
    grain: float = 0.08
    obstacles_period: float = 1.0
    """Obstacles are thinned to this spacing, and told to passengers every so many seconds."""


_P = PacingParams()


class LeaderRole:
    """The passengers, and the pace that they allow."""

    def __init__(
        self,
        settings: HitchhikingSettings,
        link: PeerLink,
        course: Course,
        offers: Offers,
        navigator: Navigator,
    ) -> None:
        self._settings, self._link, self._course, self._offers = settings, link, course, offers
        self._navigator, self._clock = navigator, navigator.now
        self.passengers: dict[str, Passenger] = {}
        self.convoy: list[Passenger] = []
        """Those that have a place in the line, front first."""
        self._pace = math.inf
        self._looks, self._sharing = Periodic(RIDES.beat), Periodic(_P.obstacles_period)
        self._progress = (0.0, self._clock())
        link.listen(topics.RIDE_CLAIM, self._on_claim)

    @property
    def has_riders(self) -> bool:
        return bool(self.passengers)

    @property
    def length(self) -> float:
        return sum(each.length for each in self.convoy)

    def tick(self) -> None:
        if self._course.tick():
            self.set_down("its own trip has ended")
        if not self.passengers:
            self._pace, self._progress = math.inf, (self._course.trail.odometer, self._clock())
            return
        if self._navigator.gate.latched:
            self.set_down("it is stopped", everyone=True)
        elif self._course.motion.priority >= URGENT:
            self.set_down("it has an urgent task", everyone=True)
        if self._looks.due(self._clock()):
            self._look_ahead()
        for passenger in list(self.passengers.values()):
            self._advance(passenger)
        self._pace = min(map(self._pace_of, self.passengers.values()), default=math.inf)
        self._tell()

    def limit(self) -> Limit | None:
        """A ``Constraint``: the pace that the passengers allow."""
        askew = next((self._askew(each) for each in self.convoy if each.phase == "aligning"), 0.0)
        reason = f"The robot is waiting for {', '.join(self.passengers)}."
        return Limit(self._pace, reason, _P.turn_gain * askew) if self.passengers else None

    def cruise_limit(self) -> Limit | None:
        """A ``Constraint``: the speed at which the robot drives by itself, unless it is awaited."""
        hurrying = not self.convoy and any(
            each.early or each.claim.phase == "waiting" for each in self.passengers.values()
        )
        speed, driving = self._settings.cruise_speed, self._course.route or self._navigator.cursor
        return (
            Limit(speed, "The robot is cruising.") if speed and driving and not hurrying else None
        )

    def dissolve(self, reason: str) -> Task[bool]:
        """Set everyone down, and wait until they have got off."""
        self.set_down(reason, everyone=True)
        return wait_until(lambda: not self.convoy, self._clock, RIDES.parting + 1)

    def set_down(self, reason: str, everyone: bool = False) -> None:
        """End the rides that depend on the present goal, or all."""
        for passenger in list(self.passengers.values()):
            if everyone or not passenger.follows_anywhere:
                self._part(passenger, reason)

    def on_map(self) -> None:
        self._course.path = None
        for passenger in list(self.passengers.values()):
            passenger.on_map()
            if passenger.phase == "booked":
                self._remove(passenger, "it has left the map")

    def close(self) -> None:
        for passenger in list(self.passengers.values()):
            self._remove(passenger, "it is shutting down")

    def _on_claim(self, name: str, claim: RideClaim) -> None:
        passenger, now = self.passengers.get(name), self._clock()
        if passenger and passenger.request.ticket == claim.ticket:
            if claim.ack > passenger.claim.ack:
                passenger.acknowledged = now
            passenger.claim = claim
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
                raise WaypostError(objection[0])
            passenger = Passenger(self._navigator, self._course, name, request, claim)
            if request.trip:
                taken = [each.bay for each in self.passengers.values() if each.bay]
                passenger.book(request.trip, offer, taken)
        except WaypostError as error:
            self._link.send(
                topics.RIDE_SEAT, Seat(ticket=claim.ticket, phase="gone", reason=str(error)), name
            )
            return
        self.passengers[name] = passenger
        self._offers.seats_taken = len(self.passengers)
        self._navigator.report("ride", f"{name} has booked a ride.")

    def _look_ahead(self) -> None:
        for passenger in list(self.passengers.values()):
            try:
                passenger.look_ahead()
            except WaypostError as error:
                self._part(passenger, str(error))
        if self.convoy:
            self._wipe_trail()
        odometer, now = self._course.trail.odometer, self._clock()
        boarding = any(each.phase in ("aligning", "ready") for each in self.convoy)
        idle = self._course.route is None and self._pace > 0
        if boarding or idle or odometer > self._progress[0] + _P.progress:
            self._progress = (odometer, now)
        elif now > self._progress[1] + RIDES.stalled:
            self.set_down("it is held up", everyone=True)

    def _advance(self, passenger: Passenger) -> None:
        now, phase = self._clock(), passenger.phase
        waited = now - passenger.since
        if self._link.is_offline(passenger.name) or now > passenger.acknowledged + RIDES.silence:
            self._remove(passenger, "the hitchhiker has gone quiet", "warning")
        elif phase == "booked":
            in_order = all(
                each.phase == "riding" and each.claim.lag < _P.closed_up for each in self.convoy
            )
            if in_order and self._to_stop(passenger) < _P.there:
                self.convoy.append(passenger)
                passenger.enter("aligning")
            elif waited > RIDES.longest_booking:
                self._remove(passenger, "it did not reach the meeting point")
        elif phase == "aligning":
            if not self._askew(passenger) or waited > RIDES.aligning:
                passenger.enter("ready")
        elif phase == "ready":
            if passenger.claim.phase == "riding":
                passenger.enter("riding")
            elif waited > self._settings.patience(self._course.motion.priority) + RIDES.coupling:
                self._remove(passenger, "the hitchhiker did not come", "warning")
        elif phase == "riding":
            if self._to_stop(passenger) < _P.there:
                self._part(passenger, None)
        elif phase == "parting" and waited > RIDES.parting:
            self._remove(passenger, "the ride is over")

    def _to_stop(self, passenger: Passenger) -> float:
        if passenger.phase == "booked":
            if passenger.board is None:
                return 0.0
            left, cursor = (
                passenger.board.ahead + MEETING.run_out + self.length,
                self._navigator.cursor,
            )
            # A bay may be so near to a portal that the path ends before the run-out does.
            last_chance = cursor.remaining - _P.there if cursor else math.inf
            return min(left, last_chance) if passenger.board.ahead <= 0 else left
        if passenger.leave is None:
            return math.inf
        place = self.convoy.index(passenger)
        return passenger.leave.ahead + sum(each.length for each in self.convoy[: place + 1])

    def _askew(self, passenger: Passenger) -> float:
        pose = self._navigator.pose()
        if pose is None or passenger.heading is None or passenger is not self.convoy[0]:
            return 0.0
        error = wrap(passenger.heading - pose.yaw)
        return error if abs(error) > _P.aligned else 0.0

    def _pace_of(self, passenger: Passenger) -> float:
        if passenger.phase not in ("booked", "riding"):
            return 0.0
        left = self._to_stop(passenger)
        if left < _P.there:
            return 0.0
        braking = math.sqrt(self._navigator.config.robot.max_acceleration * left)
        if passenger.phase == "booked":
            return braking
        claim = passenger.claim
        if claim.phase != "riding" or self._clock() > passenger.acknowledged + RIDES.unacknowledged:
            return 0.0
        ease = min(max((_P.lag_hold - claim.lag) / (_P.lag_hold - _P.lag_easy), 0.0), 1.0)
        return min(braking, ease * min(_P.headroom * passenger.request.speed, self._offers.speed))

    def _part(self, passenger: Passenger, reason: str | None) -> None:
        """Nobody can pass in the line, so those behind it get off too."""
        if passenger.phase in ("booked", "aligning", "ready"):
            self._remove(passenger, reason or "the convoy has broken up")
        elif passenger.phase == "riding":
            passenger.enter("parting", reason)
            for behind in self.convoy[self.convoy.index(passenger) + 1 :]:
                self._part(behind, reason)

    def _remove(self, passenger: Passenger, reason: str, level: Level = "info") -> None:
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
        self._link.send(topics.RIDE_SEAT, seat, passenger.name)
        self._navigator.report("ride", f"The ride of {passenger.name} has ended: {reason}.", level)

    def _tell(self) -> None:
        now = self._clock()
        due = [each for each in self.passengers.values() if each.updates.due(now)]
        obstacles = None
        if due and self.convoy and (self._sharing.due(now) or due[-1].phase == "parting"):
            due, obstacles = list(self.passengers.values()), self._obstacles()
        line = [self._link.name, *(each.name for each in self.convoy), None]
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
            self._link.send(topics.RIDE_SEAT, seat, each.name)

    @property
    def _swath(self) -> float:
        return max(each.request.radius for each in self.convoy) + _P.swath

    def _wipe_trail(self) -> None:
        """A follower hides the places where it was seen before, so no scan would clear them."""
        length = self._navigator.footprint.circumscribed + self.convoy[0].length
        behind = math.ceil(length / LANES.step)
        passed = list(self._course.trail.points)[-behind - _P.wiped : -behind]
        self._navigator.layer.clear_near(passed, self._swath)

    def _obstacles(self) -> Obstacles | None:
        pose, frame = self._navigator.pose(), self._navigator.frame
        if pose is None or frame is None:
            return None
        reach = self._navigator.config.navigation.obstacle_range
        points = np.unique((self._navigator.obstacles() / _P.grain).round(), axis=0) * _P.grain
        apart = np.hypot(*(points - pose[:2]).T)
        points = points[apart.argsort()[: min(int((apart < reach).sum()), MOST_POINTS)]]
        points = points[lanes.clear_of(points, [*self._course.trail.points, pose[:2]], self._swath)]
        return Obstacles(frame, pose[:2], reach, [(x, y) for x, y in points.round(2).tolist()])
