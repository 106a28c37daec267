"""Keeps a robot supplied with the model of the roads round it."""

import math
from collections.abc import Callable
from concurrent.futures import Future

import numpy as np

from ...._common.errors import Code, WaypostError
from ...._common.tasks import Task, result_of
from ...._maps.geodesy import Enu, Values
from ...._maps.road_model import RoadModel, unpack
from ...._protocol.requests import Answer
from ...._protocol.roads import MODEL, ModelAnswer, ModelRequest, Point
from ...._runtime.requests import Requester
from .estimator import RoadPosition

ROUTE_RADIUS = 50.0
"""Metres to either side of a route: a block or so, in case the robot must go round something."""
_AGAIN = 5.0
"""Seconds before a request that failed is made again, in which a slow robot goes a few metres."""


class RoadCache:
    """Holds a disc of roads round the robot, and a corridor along its route."""

    def __init__(self, link: Requester, clock: Callable[[], float], radius: float) -> None:
        self._link, self._clock, self._radius = link, clock, radius
        self._local: RoadModel | None = None
        self._route: RoadModel | None = None
        self._places: list[Point] = []
        self._frame: Enu | None = None
        self._laid_out = np.empty((0, 2))
        self._due = -math.inf
        self.problem: str | None = None
        """Why the last request brought no roads."""

    @property
    def models(self) -> tuple[RoadModel, ...]:
        return tuple(model for model in (self._local, self._route) if model)

    def nearest_place(self, position: RoadPosition) -> float:
        """Metres to where the nearest reference picture was taken."""
        return float(self._distances(position)[1:].min(initial=math.inf))

    def follow(self, position: RoadPosition) -> None:
        """Ask for the next model if it is time."""
        if self._clock() < self._due:
            return
        if self._local and self._distances(position)[0] < self._radius / 2:
            return
        request = ModelRequest([position.degrees], self._radius)
        self._due = math.inf
        self._link.ask(MODEL, request, then=lambda answer: self._receive(request, answer))

    def load_route(self, points: list[Point]) -> Task[None]:
        request = ModelRequest(points, ROUTE_RADIUS)
        route = None
        if points:
            job = self._link.ask(MODEL, request, timeout=30, retry=5)
            route = _model(request, (yield from result_of(job, self._clock, 31, "The route")))
        self._route = route

    def _receive(self, request: ModelRequest, job: Future[Answer[ModelAnswer]]) -> None:
        try:
            self._local = _model(request, answer := job.result())
        except WaypostError as error:
            self.problem, self._due = str(error), self._clock() + _AGAIN
        else:
            self._places, self._frame = [*request.route, *answer.body.places], None
            self.problem, self._due = None, -math.inf

    def _distances(self, position: RoadPosition) -> Values:
        """To the model's centre, and then to each place."""
        if self._frame is not position.frame:
            self._frame, points = position.frame, np.reshape(self._places, (-1, 2))
            self._laid_out = np.column_stack(position.frame.flatten(*points.T))
        return np.hypot(*(self._laid_out - position.pose[:2]).T)


def _model(request: ModelRequest, answer: Answer[ModelAnswer]) -> RoadModel:
    if answer.body.problem:
        raise WaypostError(answer.body.problem[:500], Code.HUB_REFUSED)
    return RoadModel(unpack(answer.blob), np.array(request.route), request.radius)
