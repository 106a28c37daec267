"""A building on one map: offices, a lab and a kitchen on either side of a corridor."""

from .._maps.grid import SiteMap, Waypoint
from ._floorplan import Floorplan

_FURNITURE = (
    (0.0, 0.0, 2.2, 0.8),
    (4.2, 1.4, 5.0, 2.6),
    (7.0, 1.3, 9.2, 2.3),
    (11.4, 0.0, 12.0, 1.6),
    (14.4, 0.0, 18.0, 0.6),
    (17.4, 0.6, 18.0, 2.4),
    (0.0, 9.0, 0.7, 11.0),
    (2.4, 8.2, 4.6, 9.1),
    (5.8, 10.3, 7.0, 11.0),
    (9.9, 7.4, 10.6, 9.0),
    (13.0, 8.6, 13.4, 9.0),
    (15.6, 9.8, 18.0, 11.0),
    (8.6, 5.7, 9.4, 6.2),
)
"""Boxes that are both in the world and on the map, as (x0, y0, x1, y1) in metres."""


def office() -> SiteMap:
    plan = Floorplan(18, 11).wall(0, 4.2, 18, 4.2).wall(0, 6.2, 18, 6.2)
    plan.wall(5, 0, 5, 4.2).wall(12, 0, 12, 4.2).wall(7, 6.2, 7, 11).wall(10.6, 6.2, 10.6, 11)
    for x, y, width in ((3.4, 4.2, 0.9), (6.4, 4.2, 1.2), (14.0, 4.2, 1.0), (12, 3.0, 0.9)):
        plan.door(x, y, width)
    for x, y, width in ((1.6, 6.2, 1.0), (7.9, 6.2, 0.9), (12.2, 6.2, 1.4), (16.6, 6.2, 0.9)):
        plan.door(x, y, width)
    for piece in _FURNITURE:
        plan.box(*piece)
    places = {
        "office": Waypoint(2.2, 2.4),
        "meeting room": Waypoint(10.4, 2.2),
        "kitchen": Waypoint(15.6, 2.0),
        "library": Waypoint(5.4, 7.6),
        "store": Waypoint(8.4, 9.4),
        "lab": Waypoint(14.8, 9.0),
    }
    return SiteMap("office", plan.grid, places=places)
