"""The hitchhiker's side: ask all, lock the best, and take the rides in turn."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

from ...._common.errors import WaypostError
from ...._common.geometry import STILL
from ...._common.tasks import Task, result_of, wait_until
from ...._maps import planner
from ...._maps.grid import Waypoint
from ...._protocol.commands import Goto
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
from ..._navigation.recoveries import await_pose
from ..._vision.detector import TagDetector
from .booking import Booking
from .decoupling import Decoupling
from .itinerary import Choice, choose
from .offers import Offers
from .ride import Ride

if TYPE_CHECKING:
    from ..._app.robot import Robot

_ASKING_TIME, _ASK_AGAIN = 0.7, 0.09
_LOCKING_TIME, _CAMERA_TIME, _PLANNING_TIME = 2.0, 2.0, 60.0


class FollowerRole:
    def __init__(
        self,
        robot: Robot,
        settings: HitchhikingSettings,
        link: PeerLink,
        offers: Offers,
        drive: Callable[[Waypoint], Task[None]],
    ) -> None:
        self._robot, self._settings, self._clock = robot, settings, robot.ports.clock
        self._link, self._offers, self._drive = link, offers, drive
        self.decoupling = Decoupling(robot)
        self.ride: Ride | None = None
        self._bookings: dict[str, Booking] = {}
        self._answers: dict[str, RideAnswer] = {}
        self._ticket, self._tickets = "", 0
        link.listen(RideAnswer, self._on_answer)
        link.listen(Seat, self._on_seat)
        link.listen(Track, self._on_track)

    def tick(self) -> None:
        self.decoupling.tick()
        for booking in self._bookings.values():
            booking.tick()

    def travel(self, command: Goto) -> Task[None]:
        """Ride as much of the way as can be ridden. Whatever goes wrong, the rest is left."""
        robot, offers = self._robot, self._offers
        if command.priority >= URGENT:
            robot.event("ride", "Going alone: the task is too urgent for a ride.")
            return
        try:
            offers.asking = True
            trip = yield from self._describe(command)
            yield from self._ask(self._request(command.priority, trip), self._link.peers)
            yield from self._lock(command.priority, trip)
            offers.asking, offers.hitchhiking = False, True
            for booking in list(self._bookings.values()):
                try:
                    yield from self._take(booking, command.priority)
                except WaypostError as error:
                    robot.event("ride", f"{error} The robot goes on without it.", "warning")
        except _NoDriverError as error:
            robot.event("ride", f"Going alone: {error}")
        finally:
            self._release()

    def follow(self, driver: str) -> Task[None]:
        offers = self._offers
        try:
            offers.hitchhiking = True
            yield from self.decoupling.finish()
            yield from self._ask(self._request(10, driver=driver), {driver}, _LOCKING_TIME)
            if (answer := self._answers.get(driver)) and answer.offer:
                yield from self._book([Choice(driver, 0.0, 0.0, math.inf)])
            if (booking := self._bookings.get(driver)) is None:
                raise _NoDriverError(self._refusals({driver}))
            yield from self._take(booking, 10)
            reason = booking.seat and booking.seat.reason
            raise WaypostError(
                f"{driver} has ended the ride: {reason or 'the convoy has broken up'}."
            )
        except _NoDriverError as error:
            raise WaypostError(f"The robot cannot follow: {error}") from None
        finally:
            self._release()

    def _request(
        self, priority: int, trip: Trip | None = None, driver: str | None = None
    ) -> RideRequest:
        robot, settings = self._robot, self._settings
        self._tickets += 1
        self._ticket, self._answers = f"{robot.clock().boot}-{self._tickets}", {}
        return RideRequest(
            ticket=self._ticket,
            profile=settings.profile,
            priority=priority,
            radius=robot.config.robot.radius,
            speed=robot.config.robot.max_speed,
            gap=settings.gap,
            trip=trip,
            driver=driver,
        )

    def _describe(self, command: Goto) -> Task[Trip]:
        robot, navigator = self._robot, self._robot.navigator
        if robot.config.portals is not None and (robot.map is None or robot.map.building):
            stages = yield from self._stages(command)
        else:
            stages = [Stage(robot.map.name if robot.map else "", robot.goal_of(command)[:2], 0.0)]
        pose = yield from await_pose(navigator, look_round=True)
        job = navigator.plan(pose, Waypoint(*stages[0].end))
        try:
            path = yield from result_of(job, self._clock, _PLANNING_TIME, "Planning")
        except planner.NoRouteError:
            raise _NoDriverError("there is no clear path to share.") from None
        frame = lanes.frame_of(robot.map)
        assert frame
        stages[0] = Stage(frame.map, stages[0].end, round(planner.length(path), 2))
        return Trip(frame, pose, lanes.to_line(path), stages[:MOST_STAGES])

    def _stages(self, command: Goto) -> Task[list[Stage]]:
        from ..portals.journey import Journey
        from ..portals.submaps import SubmapManager

        journey, submaps = Journey(self._robot, command), self._robot.shared(SubmapManager)
        legs = yield from journey.plan()
        if submaps.building:
            submaps.repository.prefetch(submaps.building, [leg.map for leg in legs[1:]])
        goal = journey.destination.goal
        return [
            Stage(code, (portal.spots[0].before(portal.pose) if portal else goal)[:2], metres)
            for code, portal, metres in legs
        ]

    def _ask(
        self, request: RideRequest, peers: set[str], seconds: float = _ASKING_TIME
    ) -> Task[None]:
        """Until all who are known to be there have answered."""
        eyes, camera, began = self._robot.shared(TagDetector), self._settings.camera, self._clock()

        def can_see() -> bool:
            return any(t > began - 1 and camera in (None, name) for name, t in eyes.cameras.items())

        watch = eyes.watch(lambda _: None, codes=False, rate=2.0, camera=camera)
        try:
            while not peers <= self._answers.keys() and self._clock() < began + seconds:
                self._link.send(request)
                yield from wait_until(
                    lambda: peers <= self._answers.keys(), self._clock, _ASK_AGAIN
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
            yield from self._book(choices, lanes.Lane(trip.path))
            if self._bookings:
                break
            for choice in choices:
                del offers[choice.driver]
        for name in offers.keys() - self._bookings.keys():
            self._link.send(RideClaim(ticket=self._ticket, phase="off"), name)
        if not self._bookings:
            raise _NoDriverError(
                "the rides on offer are too short, or would mean too long a wait."
                if offers
                else self._refusals(self._answers)
            )
        self._robot.event("ride", f"Booked a ride with {', then '.join(self._bookings)}.")

    def _book(self, choices: list[Choice], way: lanes.Lane | None = None) -> Task[None]:
        bookings = [Booking(self._link, self._clock, self._ticket, each) for each in choices]
        self._bookings = {each.driver: each for each in bookings}
        yield STILL
        yield from wait_until(lambda: all(b.seat for b in bookings), self._clock, _LOCKING_TIME)
        for booking in bookings:
            if refusal := booking.flaw(way):
                self._answers[booking.driver] = RideAnswer(ticket=self._ticket, refusal=refusal)
                self._drop(booking)

    def _take(self, booking: Booking, priority: int) -> Task[None]:
        ride = self.ride = Ride(self._robot, self._settings, booking, self._drive)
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
            self._robot.event("ride", f"Left {ride.booking.driver}, and drives on by itself.")
        yield from self.decoupling.finish()

    def _end(self, ride: Ride, as_agreed: bool = False) -> None:
        if self.ride is ride:
            self.ride = self._robot.activity = None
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
        if answer.ticket == self._ticket and len(self._answers) < 1024:
            self._answers.setdefault(name, answer)

    def _on_seat(self, name: str, seat: Seat) -> None:
        if (booking := self._bookings.get(name)) and booking.ticket == seat.ticket:
            booking.hear(seat)
        elif seat.phase != "gone":
            self._link.send(RideClaim(ticket=seat.ticket, phase="off"), name)

    def _on_track(self, name: str, track: Track) -> None:
        if self.ride and (leader := self.ride.leader) and leader.name == name:
            leader.hear(track)


class _NoDriverError(WaypostError):
    pass
