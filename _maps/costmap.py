"""A map as the planner sees it: how much room there is at each cell, in one byte."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._common.errors import WaypostError
from .._common.footprint import Footprint
from .._common.geometry import Bytes, Floats
from ..ext import _distance
from .grid import FREE, OCCUPIED, UNKNOWN, Grid, SiteMap


class CostParams(NamedTuple):
    """What it costs to cross a cell. Chosen by judgement, and checked by ``make bench-navigation``.
    The costs of a cell add up to less than 255."""

    open_floor: int = 8
    near_wall: int = 24
    """Added at a wall, falling to nothing at the preferred clearance."""
    squeeze: int = 200
    tight: float = 0.07
    """``squeeze`` is added at a wall, falling to nothing at this gap (m): a wide door is worth a
    few metres more."""
    unexplored: int = 16
    fringe: float = 0.11
    """Unexplored cells this near (m) to free ones are gaps between a mapper's rays."""
    horizon: float = 0.6
    """The gap (m) beyond which all cells are alike: the most that ``clearance`` can be set to."""


_COSTS = CostParams()
_LEVELS = 127
"""Steps of clearance in a byte, whose lowest bit marks unexplored cells."""
_MAX_SIDE = 65535
"""Cells: the A* kernel keeps coordinates in 16 bits."""
_BAND = 1 << 16
"""Cells worked on at a time where numpy would otherwise make large temporaries."""
_CRAWL = 0.02
"""The lowest speed limit (m/s), so that a mask cannot strand the robot."""


class Clearances(NamedTuple):
    """What planning needs to know of a robot. Lengths are in metres."""

    footprint: Footprint = Footprint()
    margin: float = 0.02
    """The least room to leave all round: about a cheap lidar's error."""
    preferred: float = 0.35
    """The room to leave beside the robot where there is enough: a person can get by."""
    goal_tolerance: float = 0.1
    """How near is near enough when the goal itself is out of reach: two cells of a usual map."""

    @property
    def least(self) -> float:
        """From the middle of the path to any wall."""
        return self.footprint.inscribed + self.margin


@dataclass(frozen=True, eq=False)
class Costmap:
    """A ``clearance`` cell is twice the distance to the nearest wall or keep-out cell in steps of
    ``unit`` metres, plus one if it is unexplored. It is 0 well inside unexplored space.

    Costs come from a table over those bytes, so that settings can change without a new map.
    """

    site_map: SiteMap
    clearance: Grid
    unit: float
    slack: float = 0.0
    """How much thinner (m) than they are mapped the walls are taken to be."""

    def optimistic(self, clearances: Clearances) -> Costmap:
        """Mapping thickens walls by up to a cell, so a door may be wider than it looks."""
        return replace(
            self, slack=min(self.clearance.resolution, clearances.footprint.inscribed / 4)
        )

    def weights(self, clearances: Clearances) -> Bytes:
        """For ``ext._astar``. The last byte of all stands for a cell to be crossed only at need."""
        codes = np.arange(256)
        gap = (codes // 2 + 0.5) * self.unit + self.slack
        gap -= clearances.least
        costs = (
            _COSTS.open_floor
            + _COSTS.near_wall * np.clip(1 - gap / clearances.preferred, 0, 1) ** 2
            + _COSTS.squeeze * np.clip(1 - gap / _COSTS.tight, 0, 1) ** 2
            + _COSTS.unexplored * (codes % 2)
        )
        weights: Bytes = np.where((gap < 0) | (codes < 2), 0, costs.round()).astype(np.uint8)
        weights[-1] = 255
        return weights

    def clearance_at(self, points: Floats) -> Floats:
        """The distance to the nearest mapped thing, or 0 off the map."""
        room: Floats = (sample(self.clearance, points) // 2) * self.unit
        return room

    def speed_limits(self, points: Floats, top_speed: float) -> Floats:
        mask = self.site_map.speed
        if mask is None:
            return np.full(len(points), top_speed)
        cells = sample(mask.grid, points).astype(float)
        limits = (mask.base + mask.multiplier * cells) * (top_speed / 100 if mask.percent else 1)
        return np.where(cells > 0, np.minimum(np.maximum(limits, _CRAWL), top_speed), top_speed)

    def with_obstacles(self, points: Floats) -> Bytes:
        """A copy of the cells, as if a wall stood at each point."""
        cells, stencil = self.clearance.cells.copy(), self._stencil
        reach, (height, width) = len(stencil) // 2, cells.shape
        spots = np.floor(self.clearance.to_cells(points)).astype(int).tolist()
        for column, row in set(map(tuple, spots)):
            if 0 <= row < height and 0 <= column < width:
                bottom, left = max(row - reach, 0), max(column - reach, 0)
                window = cells[bottom : row + reach + 1, left : column + reach + 1]
                part = stencil[bottom - row + reach :, left - column + reach :]
                np.minimum(window, part[: window.shape[0], : window.shape[1]], out=window)
        return cells

    @cached_property
    def _stencil(self) -> Bytes:
        codes = _codes(self.clearance.resolution, self.unit, self.slack)
        reach = math.isqrt(len(codes))
        squares = np.arange(-reach, reach + 1) ** 2
        stencil: Bytes = codes[np.minimum(squares[:, None] + squares, len(codes) - 1)]
        return stencil


def prepare(site_map: SiteMap, clearances: Clearances) -> Costmap:
    """Slow; for any thread."""
    grid = site_map.grid
    if max(grid.height, grid.width) > _MAX_SIDE:
        raise WaypostError(f"The map is more than {_MAX_SIDE:,} cells across.")
    unit = (clearances.least + _COSTS.horizon) / _LEVELS
    room = np.empty_like(grid.cells)
    _distance.transform(_barriers(site_map), OCCUPIED, _codes(grid.resolution, unit), room)
    fringe = np.ones(int((_COSTS.fringe / grid.resolution) ** 2) + 2, np.uint8)
    fringe[-1] = 0
    halo, rows = math.isqrt(len(fringe)), max(_BAND // grid.width, 64)
    for row in range(0, grid.height, rows):
        unknown = grid.cells[row : row + rows] == UNKNOWN
        if unknown.any():
            first, band = max(row - halo, 0), room[row : row + rows]
            around = grid.cells[first : row + rows + halo]
            near_free = np.empty_like(around)
            _distance.transform(around, FREE, fringe, near_free)
            band += unknown
            band *= near_free[row - first :][:rows] | ~unknown
    return Costmap(site_map, Grid(room, grid.resolution, grid.origin), unit)


def sample(grid: Grid, points: Floats) -> Bytes:
    """The cell under each point, or 0 off the grid."""
    columns, rows = np.floor(grid.to_cells(points)).astype(np.intp).T
    inside = (columns >= 0) & (columns < grid.width) & (rows >= 0) & (rows < grid.height)
    values: Bytes = grid.cells[rows * inside, columns * inside] * inside
    return values


def _codes(resolution: float, unit: float, slack: float = 0.0) -> Bytes:
    """The byte for each squared distance in cells. A wall's face is half a cell from its centre."""
    reach = math.ceil((_LEVELS * unit + slack) / resolution) + 1
    metres = (np.sqrt(np.arange(reach**2 + 1)) - 0.5) * resolution - slack
    codes: Bytes = 2 * np.clip(metres / unit, 0, _LEVELS - 1).astype(np.uint8)
    return codes


def _barriers(site_map: SiteMap) -> Bytes:
    """The map's cells, with those that are kept out marked as occupied."""
    grid, mask = site_map.grid, site_map.keepout
    if mask is None:
        return grid.cells
    cells = grid.cells.copy()
    aligned = (mask.resolution, mask.origin) == (grid.resolution, grid.origin)
    if aligned and mask.cells.shape == cells.shape:
        cells[mask.cells == OCCUPIED] = OCCUPIED
        return cells
    # From the finer grid to the coarser, so that a thin line is not lost between samples.
    fine = mask if mask.resolution < grid.resolution else grid
    rows = max(_BAND // fine.width, 1)
    for first in range(0, fine.height, rows):
        band = fine.cells[first : first + rows]
        spots = np.argwhere(band == OCCUPIED if fine is mask else band != OCCUPIED)
        centres = fine.to_world(spots[:, ::-1] + (0.5, first + 0.5))
        if fine is grid:
            centres = centres[sample(mask, centres) == OCCUPIED]
        spots = np.floor(grid.to_cells(centres)).astype(np.intp)
        spots = spots[((spots >= 0) & (spots < (grid.width, grid.height))).all(axis=1)]
        cells[spots[:, 1], spots[:, 0]] = OCCUPIED
    return cells
