"""The driver's answers to requests."""

import math
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

from ...._common.bounded import BoundedDict
from ...._protocol import topics
from ...._protocol.rides import Offer, RideAnswer, RideRequest
from ..._config.hitchhiking import URGENT, HitchhikingSettings
from ..._core.peers import PeerLink
from ..._navigation.lanes import lane
from ..._navigation.navigator import Navigator
from .course import Course
from .overlap import Stretch, common
from .params import RIDES

_LANE = "rides"
_MOST_ASKERS = 64
"""It bounds what a flood of requests can make a driver remember."""


@dataclass
class _OpenRequest:
    """A request, and the answer that a repeat of it will get."""

    request: RideRequest
    since: float
    answer: RideAnswer | None = None


class Offers:
    """Paths are compared on a worker, as that takes longer than a tick may."""

    def __init__(
        self, settings: HitchhikingSettings, link: PeerLink, course: Course, navigator: Navigator
    ) -> None:
        self._settings, self._link, self._course, self._navigator = (
            settings,
            link,
            course,
            navigator,
        )
        self._askers = BoundedDict[str, _OpenRequest](_MOST_ASKERS)
        self.seats_taken = 0
        self.asking = self.hitchhiking = False
        """Whether this robot is looking for a ride itself, or has one."""
        link.listen(topics.RIDE_REQUEST, self._on_request)

    @property
    def speed(self) -> float:
        return min(self._settings.cruise_speed or math.inf, self._navigator.config.robot.max_speed)

    def take(self, name: str, ticket: str) -> tuple[RideRequest, Offer] | None:
        """An offer that was made and is still open. It can be taken once."""
        asker = self._askers.get(name)
        if not asker or asker.request.ticket != ticket or not asker.answer:
            return None
        offer = asker.answer.offer
        asker.answer = RideAnswer(ticket=ticket, refusal="its offer has lapsed")
        fresh = self._navigator.now() < asker.since + RIDES.offer_life
        return (asker.request, offer) if offer and fresh else None

    def objection(self, request: RideRequest) -> tuple[str, str] | None:
        """Any that does not depend on the two paths, in words and as a code."""
        settings = self._settings
        if max(request.priority, self._course.motion.priority) >= URGENT:
            return "one of the two tasks is urgent", "urgent"
        if request.trip and settings.profile < request.profile:
            return f"its profile is {settings.profile}, below {request.profile}", "profile"
        if self.seats_taken >= settings.seats:
            return "it has no seat free", "full"
        if self._navigator.gate.latched:
            return "it is stopped", "stopped"
        if self.hitchhiking:
            return "it is hitchhiking itself", "busy"
        return None

    def _on_request(self, name: str, request: RideRequest) -> None:
        navigator, course, trip = self._navigator, self._course, request.trip
        if request.driver != (None if trip else self._link.name):
            return
        if (known := self._askers.get(name)) and known.request.ticket == request.ticket:
            if known.answer:
                self._link.send(topics.RIDE_ANSWER, known.answer, name)
            return
        refusal = self.objection(request)
        if refusal is None and self.asking:
            # Of two that ask at once, the lesser says no, and the greater answers once it drives.
            if trip and (self._settings.profile, self._link.name) > (request.profile, name):
                return
            refusal = "it is looking for a ride itself", "busy"
        if refusal is None and trip:
            if course.motion.goal is None:
                refusal = "it is not going anywhere", "idle"
            elif trip.frame != navigator.frame:
                refusal = "it is on another map", "elsewhere"
            elif course.path is None or course.route is not course.motion.route:
                return  # It is still planning, and will be asked again.
        asker = self._askers[name] = _OpenRequest(request, navigator.now())
        if refusal or trip is None or course.path is None:
            self._answer(name, asker, refusal or self._offer(Stretch(0, 0, 0, False), 0))
            return
        costmap, path = navigator.costmap, course.path
        radii = request.radius, navigator.footprint.circumscribed
        navigator.workers.submit(
            _LANE,
            lambda: common(costmap, lane(trip.path), lane(path), *radii),
            partial(self._weigh, name, asker, course.onward(trip.stages)),
        )

    def _weigh(
        self, name: str, asker: _OpenRequest, onward: float, job: Future[Stretch | None]
    ) -> None:
        if job.exception():
            self._answer(name, asker, ("it is too busy", "busy"))
            return
        stretch = job.result()
        beyond = onward if stretch and stretch.to_the_end else 0.0
        shared = stretch.leave - stretch.board + beyond if stretch else 0.0
        if stretch and shared >= self._settings.min_ride:
            self._answer(name, asker, self._offer(stretch, beyond))
        else:
            self._answer(name, asker, (f"only {int(shared)} m of the way are common", "short_path"))

    def _offer(self, stretch: Stretch, beyond: float) -> Offer:
        settings = self._settings
        patience = settings.patience(self._course.motion.priority)
        board, leave, distance, _ = stretch
        return Offer(settings.profile, self.speed, patience, board, leave, beyond, distance)

    def _answer(self, name: str, asker: _OpenRequest, outcome: Offer | tuple[str, str]) -> None:
        offer, refusal, code = (
            (outcome, None, None) if isinstance(outcome, Offer) else (None, *outcome)
        )
        asker.answer = RideAnswer(
            ticket=asker.request.ticket, offer=offer, refusal=refusal, code=code
        )
        self._link.send(topics.RIDE_ANSWER, asker.answer, name)
