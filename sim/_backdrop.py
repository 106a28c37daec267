"""Walls, floor, ceiling, cylinders and glare, traced at a fraction of a camera's resolution."""

import math
from typing import NamedTuple

import numpy as np

from .._common.geometry import Floats, Mount, Pose
from ..drivers._readings import Lens
from ._body import Body
from ._scenery import Scenery

COARSE = 4
"""Pixels each way for each traced ray. Tags are drawn at full resolution on top."""

_BEARINGS = 1024
"""Directions in a full turn along which walls are cast. Rays share the nearest one."""
_REACH = 12.0
"""Metres beyond which no wall is looked for."""
_ROBOT_HEIGHT, _PERSON_HEIGHT = 0.4, 1.7
"""Metres, of the cylinders that stand for robots and for obstacles."""
_TILE = 0.6
"""The side (m) of the tiles of floor and ceiling."""
_PANEL_GREYS = np.array((150, 165, 140, 170, 95, 160, 145, 175, 155, 120, 165), np.float32)
"""The grey levels of successive wall panels, which give the picture edges that are not tags."""
_VEIL = 900.0
"""Grey levels that a lamp's glare adds at its rim."""
_HALO = 0.07
"""The angle (rad) beyond the rim at which the glare has halved."""


class Backdrop(NamedTuple):
    """For each traced ray: its grey level, its depth (m), and the grey levels that glare adds."""

    greys: Floats
    depth: Floats
    glare: Floats | None


class RayTracer:
    """Traces the backdrop for one camera on a body."""

    def __init__(self, scenery: Scenery, body: Body, lens: Lens, mount: Mount) -> None:
        self._scenery, self._body, self._mount = scenery, body, mount
        rows, columns = np.mgrid[: lens.height // COARSE, : lens.width // COARSE]
        left = (lens.cx - ((columns + 0.5) * COARSE - 0.5)) / lens.fx
        up = (lens.cy - ((rows + 0.5) * COARSE - 0.5)) / lens.fy
        self.rays: Floats = np.dstack((np.ones_like(up), left, up)).astype(np.float32)
        """In the camera's frame, with x = 1: a distance along one is a depth."""
        level = (self.rays @ mount.matrix()[:3, :3].T).astype(np.float32)
        self._units = level / np.linalg.norm(level, axis=2, keepdims=True)
        self._x, self._y, self._z = (level[:, :, axis].copy() for axis in range(3))
        self._per_range = 1 / np.maximum(np.hypot(self._x, self._y), 1e-6)
        steps = np.rint(np.arctan2(self._y, self._x) * _BEARINGS / math.tau)
        used, index = np.unique(steps.ravel(), return_inverse=True)
        self._bearings = used.astype(float) * math.tau / _BEARINGS
        self._index = index.reshape(steps.shape)
        rise = np.where(self._z > 0, scenery.ceiling - mount.z, mount.z)
        self._flat = (rise / np.maximum(np.abs(self._z), 1e-6)).astype(np.float32)
        self._flat_greys = np.where(self._z > 0, 180, 110).astype(np.float32)

    def trace(self) -> Backdrop:
        eye = self._body.pose.compose(Pose(self._mount.x, self._mount.y))
        ranges, panels = self._walls(eye)
        wall = ranges.take(self._index) * self._per_range
        greys = np.where(wall < self._flat, panels.take(self._index), self._tiles(eye))
        depth = np.minimum(wall, self._flat)
        world = self._scenery.world
        for body in world.bodies:
            if body is not self._body:
                self._cylinder(eye.to(body.pose), body.spec.radius, _ROBOT_HEIGHT, greys, depth)
        for thing in world.obstacles:
            at = eye.to(Pose(thing.x, thing.y))
            self._cylinder(at, thing.radius, _PERSON_HEIGHT, greys, depth)
        return Backdrop(greys, depth, self._glare(eye, depth))

    def _walls(self, eye: Pose) -> tuple[Floats, Floats]:
        world = self._scenery.world
        ranges = np.minimum(world.cast_among([], eye, self._bearings, _REACH), _REACH)
        local = world.grid.origin.to(eye)
        angles = self._bearings + local.yaw
        along = local.x + local.y + ranges * (np.cos(angles) + np.sin(angles))
        return ranges.astype(np.float32), _PANEL_GREYS.take((along / 0.9).astype(int), mode="wrap")

    def _tiles(self, eye: Pose) -> Floats:
        c, s = math.cos(eye.yaw) / _TILE, math.sin(eye.yaw) / _TILE
        x = self._flat * (c * self._x - s * self._y) + eye.x / _TILE
        y = self._flat * (s * self._x + c * self._y) + eye.y / _TILE
        joints = np.minimum(x - np.floor(x), y - np.floor(y)) < 0.05
        greys: Floats = self._flat_greys - joints * np.float32(35)
        return greys

    def _cylinder(
        self, at: Pose, radius: float, height: float, greys: Floats, depth: Floats
    ) -> None:
        c, s = np.cos(self._bearings), np.sin(self._bearings)
        along, chord = at.x * c + at.y * s, radius**2 - (at.y * c - at.x * s) ** 2
        hit = (along > 0) & (chord > 0)
        if hit.any():
            ranges = np.where(hit, along - np.sqrt(chord.clip(0)), 1e3).clip(0.01).astype("f4")
            near = ranges.take(self._index) * self._per_range
            seen = (near < depth) & (near * self._z < height - self._mount.z)
            np.copyto(depth, near, where=seen)
            np.copyto(greys, 70, where=seen)

    def _glare(self, eye: Pose, depth: Floats) -> Floats | None:
        """Light scattered in the lens, from each lamp in or near the picture."""
        total = None
        for lamp in self._scenery.lamps:
            at = eye.to(Pose(lamp.x, lamp.y))
            toward = np.array((at.x, at.y, self._scenery.ceiling - self._mount.z), np.float32)
            distance = float(np.linalg.norm(toward))
            if distance > _REACH / 2:
                continue
            cosines = self._units @ (toward / distance)
            nearest = int(cosines.argmax())
            if cosines.flat[nearest] < 0.97 or depth.flat[nearest] < self._flat.flat[nearest]:
                continue
            beyond = np.sqrt((2 - 2 * cosines).clip(0)) - lamp.radius / distance
            veil = lamp.power * _VEIL / (1 + (beyond.clip(0) / _HALO) ** 2)
            total = veil if total is None else total + veil
        return total
