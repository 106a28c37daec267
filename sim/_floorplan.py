"""Draws a building's walls, doors and furniture on a grid."""

from __future__ import annotations

import numpy as np

from .._common.geometry import Pose
from .._maps.grid import FREE, OCCUPIED, UNKNOWN, Grid

_WALL = 0.1
"""A wall's thickness (m)."""
_MARGIN = 0.5
"""Metres of unknown cells round the building, as a real map has."""


class Floorplan:
    """An empty hall whose floor runs from (0, 0) to (width, height). Each method returns it."""

    def __init__(self, width: float, height: float, resolution: float = 0.05) -> None:
        shape = [round((side + 2 * _MARGIN) / resolution) for side in (height, width)]
        self.grid = Grid(np.full(shape, UNKNOWN, np.uint8), resolution, Pose(-_MARGIN, -_MARGIN))
        self._paint(-_WALL, -_WALL, width + _WALL, height + _WALL, OCCUPIED)
        self.clear(0, 0, width, height)

    def box(self, x0: float, y0: float, x1: float, y1: float) -> Floorplan:
        """Something solid. As on a real map, only its outline is known."""
        self._paint(x0, y0, x1, y1, OCCUPIED)
        return self._paint(x0 + _WALL, y0 + _WALL, x1 - _WALL, y1 - _WALL, UNKNOWN)

    def wall(self, x0: float, y0: float, x1: float, y1: float) -> Floorplan:
        """A wall 10 cm thick, along a line that runs with one of the axes."""
        half = _WALL / 2
        return self._paint(x0 - half, y0 - half, x1 + half, y1 + half, OCCUPIED)

    def room(self, x0: float, y0: float, x1: float, y1: float) -> Floorplan:
        """Four walls, along the sides of a box."""
        self.wall(x0, y0, x1, y0).wall(x0, y1, x1, y1)
        return self.wall(x0, y0, x0, y1).wall(x1, y0, x1, y1)

    def door(self, x: float, y: float, width: float = 0.9) -> Floorplan:
        """An opening in the wall that passes through this point."""
        half = width / 2
        if self.grid.value(x - half, y) == self.grid.value(x + half, y) == OCCUPIED:
            return self.clear(x - half, y - _WALL, x + half, y + _WALL)
        return self.clear(x - _WALL, y - half, x + _WALL, y + half)

    def clear(self, x0: float, y0: float, x1: float, y1: float) -> Floorplan:
        return self._paint(x0, y0, x1, y1, FREE)

    def _paint(self, x0: float, y0: float, x1: float, y1: float, value: int) -> Floorplan:
        left, bottom, right, top = (
            max(int((edge + _MARGIN) / self.grid.resolution + 0.501), 0)
            for edge in (x0, y0, x1, y1)
        )
        self.grid.cells[bottom:top, left:right] = value
        return self
