"""The hitchhiker's side: ask all, lock the best, and take the rides in turn."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

from ...._common.errors import Code, WaypostError
from ...._common.geometry import STILL
from ...._common.path import Path, length
from ...._common.tasks import Task, result_of, wait_until
from ...._maps import planner
from ...._protocol import topics
from ...._protocol.commands import USUAL_PRIORITY
from ...._protocol.rides import (
    MOST_STAGES,
    RideAnswer,
    RideClaim,
    RideRequest,
    Seat,
    Stage,
    Track,
    Trip,
)
from ..._config.hitchhiking import URGENT, HitchhikingSettings
from ..._core.peers import PeerLink
from ..._navigation import lanes
from ..._navigation.goal import Route
from ..._navigation.lanes import lane
from ..._navigation.navigator import PLANNING_TIME, Navigator
from ..._navigation.recoveries import await_pose
from .booking import Booking
from .decoupling import Decoupling
from .itinerary import Choice, choose
from .offers import Offers
from .params import RIDES

if TYPE_CHECKING:
    from ..._vision.detector import TagDetector
    from .ride import Ride

_CAMERA_TIME = 2.0
"""Seconds in which a camera that works sends a frame."""
_MOST_ANSWERS = 1024
"""More than any site has robots."""


class FollowerRole:
    """``begin_ride`` makes the ride for a booking."""

    def __init__(
        self,
        settings: HitchhikingSettings,
        link: PeerLink,
        offers: Offers,
        navigator: Navigator,
        detector: TagDetector,
        decoupling: Decoupling,
        begin_ride: Callable[[Booking], Ride],
    ) -> None:
        self._settings, self._link, self._offers = settings, link, offers
        self._navigator, self._clock, self._report = navigator, navigator.now, navigator.report
        self._detector, self.decoupling, self._begin_ride = detector, decoupling, begin_ride
        self.ride: Ride | None = None
        self._bookings: dict[str, Booking] = {}
        self._answers: dict[str, RideAnswer] = {}
        self._ticket, self._tickets = "", 0
        link.listen(topics.RIDE_ANSWER, self._on_answer)
        link.listen(topics.RIDE_SEAT, self._on_seat)
        link.listen(topics.RIDE_TRACK, self._on_track)

    def tick(self) -> None:
        for booking in self._bookings.values():
            booking.tick()

    def travel(self, priority: int, route: Route) -> Task[None]:
        """Ride as much of the way as can be ridden. Whatever goes wrong, the rest is left."""
        offers = self._offers
        if priority >= URGENT:
            self._report("ride", "Going alone: the task is too urgent for a ride.")
            return
        try:
            offers.asking = True
            trip = yield from self._describe(route)
            yield from self._ask(self._request(priority, trip), self._link.peers)
            yield from self._lock(priority, trip)
            offers.asking, offers.hitchhiking = False, True
            for booking in list(self._bookings.values()):
                try:
                    yield from self._take(booking, priority)
                except WaypostError as error:
                    self._report("ride", f"{error} The robot goes on without it.", "warning")
        except _NoDriverError as error:
            self._report("ride", f"Going alone: {error}")
        finally:
            self._release()

    def follow(self, driver: str) -> Task[None]:
        offers = self._offers
        try:
            offers.hitchhiking = True
            yield from self.decoupling.finish()
            yield from self._ask(
                self._request(USUAL_PRIORITY, driver=driver), {driver}, RIDES.locking
            )
            if (answer := self._answers.get(driver)) and answer.offer:
                yield from self._book([Choice(driver, 0.0, 0.0, math.inf)])
            if (booking := self._bookings.get(driver)) is None:
                raise _NoDriverError(self._refusals({driver}))
            yield from self._take(booking, USUAL_PRIORITY)
            reason = booking.seat and booking.seat.reason
            raise WaypostError(
                f"{driver} has ended the ride: {reason or 'the convoy has broken up'}.",
                Code.RIDE_ENDED,
            )
        except _NoDriverError as error:
            raise WaypostError(f"The robot cannot follow: {error}", Code.NO_RIDE) from None
        finally:
            self._release()

    def _request(
        self, priority: int, trip: Trip | None = None, driver: str | None = None
    ) -> RideRequest:
        navigator, settings = self._navigator, self._settings
        self._tickets += 1
        self._ticket, self._answers = f"{self._link.boot}-{self._tickets}", {}
        return RideRequest(
            ticket=self._ticket,
            profile=settings.profile,
            priority=priority,
            radius=navigator.footprint.circumscribed,
            speed=navigator.config.robot.max_speed,
            gap=settings.gap,
            trip=trip,
            driver=driver,
        )

    def _describe(self, route: Route) -> Task[Trip]:
        navigator, legs = self._navigator, (yield from route.plan())
        pose = yield from await_pose(navigator, look_round=True)
        try:
            job = navigator.plan(pose, legs[0].end)
            path = yield from result_of(job, self._clock, PLANNING_TIME, "Planning")
        except planner.NoRouteError:
            raise _NoDriverError("there is no clear path to share.") from None
        assert navigator.frame
        legs = [legs[0]._replace(metres=round(length(path), 2)), *legs[1:MOST_STAGES]]
        stages = [Stage(leg.map, leg.end[:2], leg.metres) for leg in legs]
        return Trip(navigator.frame, pose, lanes.to_line(path), stages)

    def _ask(
        self, request: RideRequest, peers: set[str], seconds: float = RIDES.asking
    ) -> Task[None]:
        """Until all who are known to be there have answered."""
        detector, camera, began = self._detector, self._settings.camera, self._clock()

        def can_see() -> bool:
            return any(
                t > began - 1 and camera in (None, name) for name, t in detector.cameras.items()
            )

        watch = detector.subscribe(lambda _: None, codes=False, rate=2.0, camera=camera)
        try:
            while not peers <= self._answers.keys() and self._clock() < began + seconds:
                self._link.send(topics.RIDE_REQUEST, request)
                yield from wait_until(
                    lambda: peers <= self._answers.keys(), self._clock, RIDES.eager
                )
            if not any(answer.offer for answer in self._answers.values()):
                raise _NoDriverError(self._refusals(peers))
            if not (yield from wait_until(can_see, self._clock, _CAMERA_TIME)):
                raise _NoDriverError("no camera is sending frames.")
        finally:
            watch.close()

    def _lock(self, priority: int, trip: Trip) -> Task[None]:
        offers = {name: answer.offer for name, answer in self._answers.items() if answer.offer}
        while choices := choose(offers, self._settings, priority, self._offers.speed):
            yield from self._book(choices, lane(trip.path))
            if self._bookings:
                break
            for choice in choices:
                del offers[choice.driver]
        for name in offers.keys() - self._bookings.keys():
            self._link.send(topics.RIDE_CLAIM, RideClaim(ticket=self._ticket, phase="off"), name)
        if not self._bookings:
            raise _NoDriverError(
                "the rides on offer are too short, or would mean too long a wait."
                if offers
                else self._refusals(self._answers)
            )
        self._report("ride", f"Booked a ride with {', then '.join(self._bookings)}.")

    def _book(self, choices: list[Choice], way: Path | None = None) -> Task[None]:
        bookings = [Booking(self._link, self._clock, self._ticket, each) for each in choices]
        self._bookings = {each.driver: each for each in bookings}
        yield STILL
        yield from wait_until(lambda: all(b.seat for b in bookings), self._clock, RIDES.locking)
        for booking in bookings:
            if refusal := booking.flaw(way):
                self._answers[booking.driver] = RideAnswer(ticket=self._ticket, refusal=refusal)
                self._drop(booking)

    def _take(self, booking: Booking, priority: int) -> Task[None]:
        ride = self.ride = self._begin_ride(booking)
        try:
            yield from ride.run(self._settings.patience(priority))
        except WaypostError:
            yield from self._get_off(ride, early=True)
            raise
        else:
            yield from self._get_off(ride, early=False)
        finally:
            self._end(ride)

    def _get_off(self, ride: Ride, early: bool) -> Task[None]:
        self._end(ride, as_agreed=not (early or (ride.booking.seat and ride.booking.seat.reason)))
        if ride.coupled and not early:
            self._report("ride", f"Left {ride.booking.driver}, and drives on by itself.")
        yield from self.decoupling.finish()

    def _end(self, ride: Ride, as_agreed: bool = False) -> None:
        if self.ride is ride:
            self.ride = None
            ride.close()
            self._drop(ride.booking)
            if ride.leader and ride.coupled:
                self.decoupling.begin(ride.leader, ride.booking, as_agreed)

    def _drop(self, booking: Booking) -> None:
        booking.say("off")
        self._bookings.pop(booking.driver, None)

    def _release(self) -> None:
        for booking in list(self._bookings.values()):
            self._drop(booking)
        self._offers.asking = self._offers.hitchhiking = False

    def _refusals(self, asked: Collection[str]) -> str:
        def reason(name: str) -> str:
            answer = self._answers.get(name)
            return f"{name} declines, as {answer.refusal}" if answer else f"{name} does not answer"

        return "; ".join(map(reason, sorted(asked)[:5])) + "." if asked else "nobody is there."

    def _on_answer(self, name: str, answer: RideAnswer) -> None:
        if answer.ticket == self._ticket and len(self._answers) < _MOST_ANSWERS:
            self._answers.setdefault(name, answer)

    def _on_seat(self, name: str, seat: Seat) -> None:
        if (booking := self._bookings.get(name)) and booking.ticket == seat.ticket:
            booking.hear(seat)
        elif seat.phase != "gone":
            self._link.send(topics.RIDE_CLAIM, RideClaim(ticket=seat.ticket, phase="off"), name)

    def _on_track(self, name: str, track: Track) -> None:
        if self.ride and (leader := self.ride.leader) and leader.name == name:
            leader.hear(track)


class _NoDriverError(WaypostError):
    """Its text ends a sentence that says why the robot has no ride."""
