"""The truth: walls, obstacles and robots' bodies. Robots learn of it only through sensors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._common.geometry import Bytes, Floats, Pose
from .._maps.grid import OCCUPIED, Grid
from ..ext import _raycast
from ._body import Body, BodySpec

_LONGEST_STEP = 0.05
"""Seconds in one step of the physics, so that nothing moves more than a few centimetres in it."""
_STOPPING_GAP = 0.05
"""The gap (m) at which a walking obstacle stops short of a robot."""


@dataclass(eq=False)
class Obstacle:
    """A disc that no map shows. Given a ``route`` it walks round it for ever, like a person
    who stops short of a robot rather than tread on it."""

    x: float
    y: float
    radius: float = 0.2
    route: Sequence[tuple[float, float]] = ()
    speed: float = 0.5
    _leg: int = field(default=0, init=False)
    _waited: float = field(default=0.0, init=False)

    def walk(self, seconds: float, bodies: Sequence[Body]) -> None:
        to_x, to_y = self.route[self._leg % len(self.route)]
        left = math.hypot(to_x - self.x, to_y - self.y)
        share = min(self.speed * seconds / left, 1.0) if left else 1.0
        here = Pose(self.x, self.y)
        there = here.toward(Pose(to_x, to_y), share)
        for body in bodies:
            nearest = min(self.radius + body.spec.radius + _STOPPING_GAP, here.distance(body.pose))
            if there.distance(body.pose) < nearest:
                self._waited += seconds
                if self._waited > 3.0:
                    self._leg, self._waited = self._leg + 1, 0.0
                return
        self.x, self.y, self._waited = there.x, there.y, 0.0
        self._leg += share == 1.0


class World:
    """The true state of a site, which ``step`` advances."""

    def __init__(self, grid: Grid, seed: int = 0) -> None:
        self.grid = grid
        self.solid: Bytes = (grid.cells == OCCUPIED).astype(np.uint8)
        """Walls, and whatever ``set_solid`` has added."""
        self.seed = seed
        self.time = 0.0
        self.bodies: list[Body] = []
        self.obstacles: list[Obstacle] = []

    @property
    def collisions(self) -> int:
        return sum(body.collisions for body in self.bodies)

    def add_body(self, pose: Pose, spec: BodySpec | None = None) -> Body:
        random = np.random.default_rng([self.seed, len(self.bodies)])
        self.bodies.append(Body(self, pose, spec or BodySpec(), random))
        return self.bodies[-1]

    def add_obstacle(self, obstacle: Obstacle) -> Obstacle:
        self.obstacles.append(obstacle)
        return obstacle

    def set_solid(self, x0: float, y0: float, x1: float, y1: float, solid: bool = True) -> None:
        """Put down or take away a box, such as furniture or a closed door."""
        corners = self.grid.to_cells(np.array(((x0, y0), (x1, y1)))).round().clip(0).astype(int)
        (left, bottom), (right, top) = corners.min(axis=0), corners.max(axis=0)
        self.solid[bottom:top, left:right] = solid

    def step(self, seconds: float) -> None:
        steps = math.ceil(seconds / _LONGEST_STEP - 1e-9)
        for _ in range(steps):
            for obstacle in self.obstacles:
                if obstacle.route:
                    obstacle.walk(seconds / steps, self.bodies)
            for body in self.bodies:
                body.move(seconds / steps)
        self.time += seconds

    def discs(self, ignore: Body | None = None) -> list[tuple[float, float, float]]:
        """Obstacles and bodies, as x, y and radius."""
        return [(o.x, o.y, o.radius) for o in self.obstacles] + [
            (b.pose.x, b.pose.y, b.spec.radius) for b in self.bodies if b is not ignore
        ]

    def cast(self, eye: Pose, angles: Floats, reach: float, ignore: Body | None = None) -> Floats:
        """The distance to the first thing at each angle from ``eye``; infinite past ``reach``."""
        return self.cast_among(self.discs(ignore), eye, angles, reach)

    def cast_among(
        self, things: list[tuple[float, float, float]], eye: Pose, angles: Floats, reach: float
    ) -> Floats:
        """Like ``cast``, but only the walls and these discs stop a ray."""
        local, size = self.grid.origin.to(eye), self.grid.resolution
        discs = np.array(things, float).reshape(-1, 3)
        if len(discs):
            discs[:, :2] = self.grid.to_cells(discs[:, :2])
            discs[:, 2] /= size
        ranges = np.empty(len(angles))
        bearings = angles.astype(float) + local.yaw
        _raycast.cast(
            self.solid, discs, local.x / size, local.y / size, bearings, reach / size, ranges
        )
        return ranges * size

    def clearance(self, at: Pose, reach: float = 1.0, ignore: Body | None = None) -> float:
        """The distance to the nearest thing, up to ``reach``."""
        local, size = self.grid.origin.to(at), self.grid.resolution
        nearest = size * _raycast.clearance(
            self.solid, local.x / size, local.y / size, reach / size
        )
        for x, y, radius in self.discs(ignore):
            nearest = min(nearest, math.hypot(x - at.x, y - at.y) - radius)
        return nearest
