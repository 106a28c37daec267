"""The default demo's building: five rooms along a corridor, each a sub-map of its own."""

from dataclasses import replace

import numpy as np

from .._common.geometry import Pose
from .._maps.grid import FREE, OCCUPIED, Grid, SiteMap, SpeedMask
from ._campus import BUILDING, Box, BuildingLayout, WallTag
from ._fleet import EAST, NORTH, SOUTH, WEST
from ._floorplan import Floorplan

_ROOMS: dict[str, Box] = {
    "Corridor": (0, 4.6, 18, 7),
    "Office": (0, 0, 5.5, 4.6),
    "Kitchen": (5.5, 0, 11, 4.6),
    "Lab": (11, 0, 18, 4.6),
    "Library": (0, 7, 9, 12),
    "Workshop": (9, 7, 18, 12),
}
"""Each sub-map's room. Every box here is (x0, y0, x1, y1) in metres."""
_DOORS = ((5.5, 2), (11, 2), (1.6, 4.6), (16.2, 4.6), (4.5, 7), (13.5, 7))
"""The middle of each doorway."""
_FURNITURE = (
    *((0, 0, 0.6, 0.9), (2.8, 3.7, 5.5, 4.6), (2.6, 0, 4.4, 0.7)),
    *((6.2, 4, 11, 4.6), (7.7, 0, 9, 0.8), (12, 3.8, 14.6, 4.6), (17.3, 0, 18, 2.6)),
    *((0, 8, 0.4, 11), (2.8, 9.3, 6.2, 9.7), (8.5, 10.4, 9, 12), (1.5, 11.7, 4, 12)),
    *((9, 7, 11.5, 7.6), (16, 7, 18, 7.7), (11, 11.5, 16, 12)),
    *((6.6, 6.7, 7.6, 7), (10, 4.6, 10.4, 4.9), (2.9, 4.6, 3.6, 4.85), (15, 6.75, 15.5, 7)),
)
"""Boxes that are both in the world and on the maps."""
_TAGS = [
    WallTag(0, Pose(0.05, 2, EAST), ("Office",)),
    WallTag(1, Pose(5.45, 2.8, WEST), ("Office", "Kitchen")),
    WallTag(2, Pose(10.95, 2.8, WEST), ("Kitchen", "Lab")),
    WallTag(3, Pose(0.8, 4.55, SOUTH), ("Office", "Corridor")),
    WallTag(4, Pose(17, 4.55, SOUTH), ("Lab", "Corridor")),
    WallTag(5, Pose(5.3, 7.05, NORTH), ("Library", "Corridor")),
    WallTag(6, Pose(14.3, 7.05, NORTH), ("Workshop", "Corridor")),
]
"""The portal tags. The first belongs to one sub-map only."""
_PLACES = {
    "entrance": ("Corridor", Pose(1, 5.8, EAST)),
    "lift": ("Corridor", Pose(17, 5.8, EAST)),
    "stairs": ("Corridor", Pose(14.4, 5.8, EAST)),
    "desk": ("Office", Pose(3.4, 1.5, EAST)),
    "coffee": ("Kitchen", Pose(8, 3.2, NORTH)),
    "bench": ("Lab", Pose(16.2, 1.6, EAST)),
    "returns": ("Library", Pose(7.6, 8.3, EAST)),
    "shelves": ("Library", Pose(1.6, 10.7, WEST)),
    "lathe": ("Workshop", Pose(16.4, 10.1, EAST)),
    "parts": ("Workshop", Pose(10.6, 9, WEST)),
}
"""Named goals, each with its sub-map."""
_KEEP_OUT: Box = (12.8, 0.1, 14.8, 2.3)
"""The lab's keep-out zone."""
_SLOW: Box = (6.6, 2.5, 9.6, 4)
"""The zone in the kitchen where the speed is halved."""


class Institute(BuildingLayout):
    """The demo's building. Its sub-maps share one frame, as do its landmarks and cameras."""

    def __init__(self) -> None:
        plan = Floorplan(18, 12)
        for box in _ROOMS.values():
            plan.room(*box)
        for x, y in _DOORS:
            plan.door(x, y, 1.0)
        for box in _FURNITURE:
            plan.box(*box)
        super().__init__(plan.grid, _ROOMS, _TAGS, _PLACES)
        self._turns = dict.fromkeys(self.rooms, 0)
        self.frames = dict.fromkeys(self.rooms, Pose())

    def site_map(self, code: str) -> SiteMap:
        site_map = replace(super().site_map(code), building=BUILDING)
        if code == "Lab":
            return replace(site_map, keepout=self._mask(_KEEP_OUT, OCCUPIED))
        if code == "Kitchen":
            return replace(site_map, speed=SpeedMask(self._mask(_SLOW, 50)))
        return site_map

    def _mask(self, box: Box, value: int) -> Grid:
        cells = np.full_like(self.grid.cells, FREE)
        corners = self.grid.to_cells(np.reshape(box, (2, 2)))
        (left, bottom), (right, top) = corners.round().astype(int).tolist()
        cells[bottom:top, left:right] = value
        return replace(self.grid, cells=cells)
