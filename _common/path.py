"""A line on the floor, as evenly spaced points with a heading at each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .geometry import Floats, Pose

SPACING = 0.05
"""Metres between the points of a path that is driven, at most: one cell of a usual map."""


class Path:
    """The same line as ``points``, resampled to at least two and at most ``most`` of them."""

    def __init__(
        self, points: Floats | Sequence[Sequence[float]], step: float = SPACING, most: int = 1 << 30
    ) -> None:
        line = np.asarray(points, float)
        along = distances_along(line)
        self.length = float(along[-1])
        marks = np.linspace(0, self.length, min(int(self.length / step) + 2, most))
        self.step = max(float(marks[1]), 1e-6)
        self.points: Floats = np.column_stack([np.interp(marks, along, axis) for axis in line.T])

    @cached_property
    def directions(self) -> Floats:
        """The unit vector along the path at each point."""
        slopes: Floats = np.gradient(self.points, axis=0)
        return slopes / np.maximum(np.hypot(*slopes.T), 1e-9)[:, None]  # type: ignore[no-any-return]

    def index(self, metres: float) -> int:
        """Of the point that far along it."""
        return min(max(round(metres / self.step), 0), len(self.points) - 1)

    def pose(self, index: int) -> Pose:
        (x, y), (dx, dy) = self.points[index].tolist(), self.directions[index].tolist()
        return Pose(x, y, math.atan2(dy, dx))

    def nearest(self, point: Sequence[float]) -> tuple[int, float]:
        return nearest(self.points, point)

    def beside(self, other: Path) -> tuple[np.ndarray, Floats, Floats]:
        """For each point: the nearest of ``other``, how far it is, and the cosine between them."""
        apart = distances_between(self.points, other.points)
        index = apart.argmin(axis=1)
        return index, apart.min(axis=1), (self.directions * other.directions[index]).sum(axis=1)


def distances_along(points: Floats) -> Floats:
    along = np.zeros(len(points))
    np.cumsum(np.hypot(*(points[1:] - points[:-1]).T), out=along[1:])
    return along


def length(points: Floats) -> float:
    return float(distances_along(points)[-1])


def distances_between(points: Floats, others: Floats | Sequence[Sequence[float]]) -> Floats:
    """From each of N points to each of M others, N x M."""
    xs, ys = np.reshape(others, (-1, 2)).T
    apart: Floats = np.sqrt((points[:, :1] - xs) ** 2 + (points[:, 1:] - ys) ** 2)
    return apart


def nearest(points: Floats, point: Sequence[float]) -> tuple[int, float]:
    """The index of the nearest of N x 2 points, and how far it is."""
    apart = np.hypot(points[:, 0] - point[0], points[:, 1] - point[1])
    index = int(apart.argmin())
    return index, float(apart[index])
