"""The shortest way across a building, in metres driven from portal to portal."""

import heapq
import itertools
from collections.abc import Collection, Mapping
from typing import NamedTuple

from ...._maps.building import Building, PortalTag
from ...._maps.grid import Waypoint

ANYWHERE = -1
"""As a ``Crossing.entry``, matches every entry. No tag has a negative id."""


class Destination(NamedTuple):
    """A goal, and the sub-map that it is on."""

    map: str
    goal: Waypoint


class PortalLeg(NamedTuple):
    """A drive within one sub-map, to a portal or, if there is none, to the goal."""

    map: str
    portal: PortalTag | None
    metres: float


class Crossing(NamedTuple):
    """A way across one sub-map, which may be found blocked."""

    map: str
    entry: int | None
    """The tag it was entered at, None for where the trip began, or ``ANYWHERE``."""
    exit: int | None
    """The portal it is left by, or None for the goal."""


def shortest_route(
    building: Building,
    start: str,
    from_start: Mapping[int | None, float],
    end: str,
    to_goal: Mapping[int, float],
    blocked: Collection[Crossing] = (),
    entry: int | None = None,
) -> list[PortalLeg] | None:
    """Dijkstra's algorithm over (sub-map, tag entered at), so that a sub-map which is cut in two
    can be left and entered again from the other side.

    ``from_start`` has the metres from the robot to each tag of its sub-map that it can reach, and
    under None to the goal; ``to_goal`` has those from each tag of the ``end`` sub-map.
    """
    order = itertools.count()
    queue: list[tuple[float, int, str, int | None, list[PortalLeg]]] = [
        (0.0, next(order), start, entry, [])
    ]
    settled = set()
    while queue:
        so_far, _, code, entered, legs = heapq.heappop(queue)
        if legs and legs[-1].portal is None:
            return legs
        if (code, entered) in settled:
            continue
        settled.add((code, entered))
        submap, onward = building.maps[code], dict(from_start)
        if legs and (tag := submap.tag(entered)):
            onward = {other: metres for other, metres in tag.to_tags.items() if other != tag.id}
            if code == end and tag.id in to_goal:
                onward[None] = to_goal[tag.id]
        for exit, metres in onward.items():
            if any(Crossing(code, origin, exit) in blocked for origin in (entered, ANYWHERE)):
                continue
            portal = submap.tag(exit)
            beyond = code if exit is None else portal.link if portal and portal.spots else None
            if beyond:
                longer = [*legs, PortalLeg(code, portal, metres)]
                heapq.heappush(queue, (so_far + metres, next(order), beyond, exit, longer))
    return None
