"""The driver's answers to requests."""

from __future__ import annotations

import math
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from ...._protocol.commands import Goto
from ...._protocol.rides import Offer, RideAnswer, RideRequest
from ..._config.hitchhiking import URGENT, HitchhikingSettings
from ..._core.peers import PeerLink
from ..._navigation import lanes
from ..._navigation.lanes import Lane, Stretch
from .course import Course

if TYPE_CHECKING:
    from ..._app.robot import Robot

LANE = "rides"

_OFFER_LIFE = 10.0
_MOST_ASKERS = 64


@dataclass
class _OpenRequest:
    request: RideRequest
    since: float
    answer: RideAnswer | None = None


class Offers:
    def __init__(
        self, robot: Robot, settings: HitchhikingSettings, link: PeerLink, course: Course
    ) -> None:
        self._robot, self._settings, self._link, self._course = robot, settings, link, course
        self._askers: dict[str, _OpenRequest] = {}
        self.seats_taken = 0
        self.asking = self.hitchhiking = False
        """Whether this robot is looking for a ride itself, or has one."""
        link.listen(RideRequest, self._on_request, to_all=True)

    @property
    def speed(self) -> float:
        return min(self._settings.cruise_speed or math.inf, self._robot.config.robot.max_speed)

    def take(self, name: str, ticket: str) -> tuple[RideRequest, Offer] | None:
        """An offer that was made and is still open. It can be taken once."""
        asker = self._askers.get(name)
        if not asker or asker.request.ticket != ticket or not asker.answer:
            return None
        offer = asker.answer.offer
        asker.answer = RideAnswer(ticket=ticket, refusal="its offer has lapsed")
        fresh = self._robot.now < asker.since + _OFFER_LIFE
        return (asker.request, offer) if offer and fresh else None

    def objection(self, request: RideRequest) -> str | None:
        """Any that does not depend on the two paths."""
        settings = self._settings
        if max(request.priority, self._course.priority) >= URGENT:
            return "one of the two tasks is urgent"
        if request.trip and settings.profile < request.profile:
            return f"its profile is {settings.profile}, below {request.profile}"
        if self.seats_taken >= settings.seats:
            return "it has no seat free"
        if self._robot.gate.latched:
            return "it is stopped"
        if self.hitchhiking:
            return "it is hitchhiking itself"
        return None

    def _on_request(self, name: str, request: RideRequest) -> None:
        robot, course, trip = self._robot, self._course, request.trip
        if request.driver != (None if trip else robot.id):
            return
        if (known := self._askers.get(name)) and known.request.ticket == request.ticket:
            if known.answer:
                self._link.send(known.answer, name)
            return
        refusal = self.objection(request)
        if refusal is None and self.asking:
            # Of two that ask at once, the lesser says no, and the greater answers once it drives.
            if trip and (self._settings.profile, robot.id) > (request.profile, name):
                return
            refusal = "it is looking for a ride itself"
        if refusal is None and trip:
            if not isinstance(robot.commands.current, Goto):
                refusal = "it is not going anywhere"
            elif trip.frame != lanes.frame_of(robot.map):
                refusal = "it is on another map"
            elif course.goal is None or course.path is None:
                return  # It is still planning, and will be asked again.
        self._askers.pop(name, None)
        asker = self._askers[name] = _OpenRequest(request, robot.now)
        if len(self._askers) > _MOST_ASKERS:
            del self._askers[next(iter(self._askers))]
        if refusal or trip is None or course.path is None:
            self._answer(name, asker, refusal or self._offer(Stretch(0, 0, 0, False), 0))
            return
        costmap, path = robot.navigator.costmap, course.path
        room = lanes.room_for(request.radius, robot.config.robot.radius)
        robot.ports.workers.submit(
            LANE,
            lambda: lanes.common(costmap, Lane(trip.path), Lane(path), room),
            partial(self._weigh, name, asker, course.onward(trip.stages)),
        )

    def _weigh(
        self, name: str, asker: _OpenRequest, onward: float, job: Future[Stretch | None]
    ) -> None:
        if job.exception():
            self._answer(name, asker, "it is too busy")
            return
        stretch = job.result()
        beyond = onward if stretch and stretch.to_the_end else 0.0
        shared = stretch.leave - stretch.board + beyond if stretch else 0.0
        if stretch and shared >= self._settings.min_ride:
            self._answer(name, asker, self._offer(stretch, beyond))
        else:
            self._answer(name, asker, f"only {int(shared)} m of the way are common")

    def _offer(self, stretch: Stretch, beyond: float) -> Offer:
        settings = self._settings
        patience = settings.patience(self._course.priority)
        board, leave, distance, _ = stretch
        return Offer(settings.profile, self.speed, patience, board, leave, beyond, distance)

    def _answer(self, name: str, asker: _OpenRequest, outcome: Offer | str) -> None:
        offer, refusal = (outcome, None) if isinstance(outcome, Offer) else (None, outcome)
        asker.answer = RideAnswer(ticket=asker.request.ticket, offer=offer, refusal=refusal)
        self._link.send(asker.answer, name)
