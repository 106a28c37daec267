"""A hitchhiker's standing conversation with one driver."""

from collections.abc import Callable

import numpy as np

from ...._common.errors import Code, WaypostError
from ...._common.geometry import Floats
from ...._common.path import Path
from ...._common.timing import Periodic
from ...._protocol import topics
from ...._protocol.rides import ClaimPhase, MapFrame, Obstacles, Place, RideClaim, Seat
from ..._core.peers import PeerLink
from .itinerary import Choice
from .params import RIDES

_OUT_OF_THE_WAY = 3.0
"""Metres from its own path beyond which a hitchhiker will not go to a meeting point."""
_MOST_OBSTACLES = 2000
"""Of the driver's that are remembered: two thirds of what the obstacle layer holds."""


class Booking:
    """It repeats the claim, and keeps the driver's latest word."""

    def __init__(self, link: PeerLink, clock: Callable[[], float], ticket: str, choice: Choice):
        self._link, self._clock = link, clock
        self.ticket, self.choice, self.driver = ticket, choice, choice.driver
        self.seat: Seat | None = None
        self.bay: Place | None = None
        self.lag = 0.0
        self._phase: ClaimPhase = "coming"
        self._heard, self._claims = clock(), Periodic()
        self._frame: MapFrame | None = None
        self._obstacles: Floats = np.empty((0, 2))

    @property
    def stage(self) -> str | None:
        """What the driver last said."""
        return self.seat.phase if self.seat else None

    def tick(self) -> None:
        if self._claims.due(self._clock(), RIDES.beat if self.seat else RIDES.eager):
            claim = RideClaim(
                ticket=self.ticket,
                phase=self._phase,
                board=self.choice.board,
                leave=self.choice.leave,
                ack=self.seat.seq if self.seat else 0,
                lag=round(self.lag, 2),
            )
            self._link.send(topics.RIDE_CLAIM, claim, self.driver)

    def say(self, phase: ClaimPhase) -> None:
        if phase != self._phase:
            self._phase = phase
            self._claims.hurry()
            self.tick()

    def hear(self, seat: Seat) -> None:
        if self.stage != "gone":
            self.seat, self._heard = seat, self._clock()
        if seat.obstacles:
            self._merge(seat.obstacles)

    def flaw(self, way: Path | None) -> str | None:
        """Why the driver's first word is not a seat to be taken by one that is going this way."""
        if self.seat is None:
            return "it did not confirm"
        if self.seat.phase == "gone":
            return self.seat.reason or "it has changed its mind"
        self.bay = self.seat.bay
        if self.bay and (way is None or way.nearest(self.bay)[1] > _OUT_OF_THE_WAY):
            return "its meeting point is out of the way"
        return None

    def check(self) -> None:
        """Raises if the driver is no longer to be counted on."""
        if self.seat and self.seat.phase == "gone":
            raise WaypostError(f"{self.driver} cannot drive: {self.seat.reason}.", Code.RIDE_ENDED)
        if self._link.is_offline(self.driver) or self._clock() > self._heard + RIDES.silence:
            raise WaypostError(f"{self.driver} has gone quiet.", Code.RIDE_ENDED)

    def obstacles(self, frame: MapFrame | None) -> Floats:
        return self._obstacles if frame == self._frame else np.empty((0, 2))

    def _merge(self, news: Obstacles) -> None:
        """What the driver has left behind is kept, even after it has forgotten it."""
        known = self.obstacles(news.frame)
        known = known[np.hypot(*(known - news.centre).T) > news.reach - 0.1]
        merged = np.vstack((known, np.reshape(news.points, (-1, 2))))
        self._frame, self._obstacles = news.frame, merged[-_MOST_OBSTACLES:]
