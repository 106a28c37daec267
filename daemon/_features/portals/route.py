"""The shortest way across a building, in metres driven from portal to portal."""

import heapq
import itertools
from collections.abc import Collection, Mapping
from typing import NamedTuple

from ...._maps.building import Building, PortalTag
from ...._maps.grid import Waypoint

ANYWHERE = -1


class Destination(NamedTuple):
    map: str
    goal: Waypoint


class PortalLeg(NamedTuple):
    """A drive within one sub-map, to a portal or, if there is none, to the goal."""

    map: str
    portal: PortalTag | None
    metres: float


class Crossing(NamedTuple):
    """On a sub-map, from the tag it was entered at (None: where the trip began; or ANYWHERE) to
    a portal (None: the goal)."""

    map: str
    entry: int | None
    exit: int | None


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
            if (
                Crossing(code, entered, exit) in blocked
                or Crossing(code, ANYWHERE, exit) in blocked
            ):
                continue
            portal = submap.tag(exit)
            beyond = code if exit is None else portal.link if portal and portal.spots else None
            if beyond:
                longer = [*legs, PortalLeg(code, portal, metres)]
                heapq.heappush(queue, (so_far + metres, next(order), beyond, exit, longer))
    return None
