"""How far it is from one point of a sub-map to others, for a robot of some size."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from .._common.errors import WaypostError
from .._common.geometry import Pose
from ..ext import _flood
from .costmap import Clearances, Costmap, prepare
from .grid import SiteMap, Waypoint
from .planner import check_goal

K = TypeVar("K")

_ELBOW_ROOM = 0.06
"""Metres to spare where a robot is to stand and turn: about its pose's error."""


class TravelDistances:
    """It shares the planner's view of where a robot fits. Its methods block."""

    def __init__(self, costmap: Costmap, clearances: Clearances) -> None:
        self._costmap, self._clearances = costmap, clearances
        self._passable = costmap.weights(clearances)

    @classmethod
    def of(cls, site_map: SiteMap, clearances: Clearances) -> TravelDistances:
        return cls(prepare(site_map, clearances), clearances)

    def objection(self, goal: Waypoint) -> str | None:
        """Why the planner would refuse this goal."""
        try:
            check_goal(self._costmap, self._clearances, goal)
        except WaypostError as error:
            return str(error)
        return None

    def has_room(self, at: Pose) -> bool:
        room = float(self._costmap.clearance_at(np.array([at[:2]]))[0])
        return room >= self._clearances.footprint.inscribed + _ELBOW_ROOM

    def metres(
        self, start: Pose | Waypoint, targets: Mapping[K, Pose | Waypoint]
    ) -> dict[K, float]:
        """To each target that can be reached, rounded so that every machine gets the same."""
        cells = {key: cell for key, at in targets.items() if (cell := self._footing(at))}
        if not cells or (first := self._footing(start)) is None:
            return {}
        grid = self._costmap.clearance
        found = _flood.lengths(
            grid.cells, self._passable, first, np.array([*cells.values()], np.int32)
        )
        return {
            key: round(length * grid.resolution, 1)
            for key, length in zip(cells, found.tolist(), strict=True)
            if length < math.inf
        }

    def _footing(self, at: Pose | Waypoint) -> tuple[int, int] | None:
        """Column and row of the nearest cell that the robot fits on, within its own radius."""
        grid = self._costmap.clearance
        if (index := grid.index(at.x, at.y)) is None:
            return None
        reach = math.ceil(self._clearances.footprint.inscribed / grid.resolution)
        bottom, left = (max(each - reach, 0) for each in index)
        near = grid.cells[bottom : index[0] + reach + 1, left : index[1] + reach + 1]
        cells = np.argwhere(self._passable[near]) + np.array((bottom, left))
        if not len(cells):
            return None
        row, column = cells[((cells - index) ** 2).sum(axis=1).argmin()].tolist()
        return column, row
