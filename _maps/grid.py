"""An occupancy grid, and a map with all that belongs to it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from .._common.geometry import Bytes, Floats, Pose

FREE, OCCUPIED, UNKNOWN = 0, 1, 2
"""The values of a map's cells. Stored bundles and the kernels depend on them."""


@dataclass(frozen=True, eq=False)
class Grid:
    """One byte a cell, indexed ``[row, column]``, C-contiguous, with row 0 at the bottom.

    ``origin`` is the outer corner of cell (0, 0) in the map's frame, and may be rotated. In a
    map the cells are FREE, OCCUPIED or UNKNOWN.
    """

    cells: Bytes
    resolution: float
    origin: Pose = field(default_factory=Pose)

    @property
    def height(self) -> int:
        return int(self.cells.shape[0])

    @property
    def width(self) -> int:
        return int(self.cells.shape[1])

    def index(self, x: float, y: float) -> tuple[int, int] | None:
        """The row and column at a position, or None off the grid."""
        local = self.origin.to(Pose(x, y))
        row, column = math.floor(local.y / self.resolution), math.floor(local.x / self.resolution)
        return (row, column) if 0 <= row < self.height and 0 <= column < self.width else None

    def value(self, x: float, y: float) -> int | None:
        index = self.index(x, y)
        return None if index is None else int(self.cells[index])

    def to_cells(self, points: Floats) -> Floats:
        """N x 2 positions as fractional (column, row); a cell's centre is at .5."""
        return self.origin.inverse().transform(points) / self.resolution

    def to_world(self, cells: Floats) -> Floats:
        return self.origin.transform(cells * self.resolution)


class Waypoint(NamedTuple):
    """Somewhere to go. Without ``yaw`` any heading will do."""

    x: float
    y: float
    yaw: float | None = None


@dataclass(frozen=True, eq=False)
class SpeedMask:
    """Speed limits as in Nav2: a cell of value n > 0 means ``base + multiplier * n``.

    That is a percentage of top speed if ``percent``, and otherwise m/s.
    """

    grid: Grid
    base: float = 100.0
    multiplier: float = -1.0
    percent: bool = True


@dataclass(frozen=True, eq=False)
class SiteMap:
    """A map to drive on. Masks have their own size and origin; keep-out cells are OCCUPIED."""

    name: str
    grid: Grid
    keepout: Grid | None = None
    speed: SpeedMask | None = None
    places: Mapping[str, Waypoint] = field(default_factory=dict)
    building: str | None = None
