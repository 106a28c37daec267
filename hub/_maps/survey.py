"""Checks a building's maps, finds where each portal can be crossed, and measures the travel
distances between portals and places."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from msgspec.structs import replace

from ..._common.footprint import Footprint
from ..._common.geometry import Pose, wrap
from ..._maps.building import Building, PortalTag, Spot, SubMap
from ..._maps.costmap import Clearances
from ..._maps.distances import TravelDistances
from ..._maps.grid import OCCUPIED, Grid, SiteMap

_WHOLE_TURN = 6.3
"""Radians, rounded up. A larger yaw was probably given in degrees."""

_Door = tuple[str, int]
"""A sub-map, and a tag on it."""
_Graph = dict[_Door, set[_Door]]


class PortalSurveyParams(NamedTuple):
    """Where a robot may stand to read a portal's tag, and when tags count as misplaced. The values
    were chosen by judgement, and are checked by ``make bench-portals``."""

    angles: tuple[float, ...] = (0, 30, -30, 55, -55)
    """Degrees from the tag's normal at which spots are tried, best first."""
    distances: tuple[float, ...] = (0.7, 1.1, 1.5)
    """Metres from the tag at which spots are tried at each angle, best first."""
    spots_kept: int = 9
    """The most spots stored for a portal."""
    wall_depth: float = 0.25
    """The last metres of the line of sight to a tag, in which its own wall may lie."""
    max_offset: float = 0.3
    """Metres by which two portals between the same maps may disagree about their alignment."""
    max_rotation: float = math.radians(5)
    """The same in radians."""


_P = PortalSurveyParams()
_SPOTS = [Spot(far, math.radians(angle)) for angle in _P.angles for far in _P.distances]


def survey(draft: Building, load: Callable[[str], SiteMap]) -> tuple[Building, list[str]]:
    """The building with its spots and distances filled in, and its problems.

    Each map is loaded twice rather than held, so that memory does not grow with the building.
    """
    clearances = Clearances(Footprint(draft.robot_radius))
    problems: list[str] = []
    room: dict[_Door, list[Spot]] = {}
    for code, submap in draft.maps.items():
        site_map = load(code)
        ground = TravelDistances.of(site_map, clearances)
        problems += _in_degrees(code, submap)
        for tag in submap.tags:
            if fault := _misplaced(site_map.grid, tag.pose):
                problems.append(f"Tag {tag.id} of {code} is {fault}.")
            room[code, tag.id] = [
                spot
                for spot in (() if fault else _SPOTS)
                if ground.has_room(spot.before(tag.pose))
                and _in_sight(site_map.grid, tag.pose, spot)
            ]
    spots: dict[_Door, tuple[Spot, ...]] = {}
    for code, submap in draft.maps.items():
        for tag in submap.tags:
            if tag.link:
                both = tuple(spot for spot in room[code, tag.id] if spot in room[tag.link, tag.id])
                spots[code, tag.id] = both[: _P.spots_kept]
                spots.setdefault((tag.link, tag.id), spots[code, tag.id])
                problems += _link_problems(draft, code, tag, tag.link, bool(both))
    maps = {}
    for code, submap in draft.maps.items():
        tags = [replace(tag, spots=spots.get((code, tag.id), ())) for tag in submap.tags]
        ground = TravelDistances.of(load(code), clearances)
        maps[code] = _measure(submap, tags, ground, code, problems)
    building = replace(draft, maps=maps)
    return building, list(dict.fromkeys([*problems, *_unreachable(building)]))


def _in_degrees(code: str, submap: SubMap) -> Iterator[str]:
    yaws = {f"Tag {tag.id}": tag.yaw for tag in submap.tags}
    yaws |= {f"The place {name!r}": at.yaw or 0.0 for name, at in submap.places.items()}
    for what, yaw in yaws.items():
        if abs(yaw) > _WHOLE_TURN:
            yield (
                f"{what} of {code} has a `yaw` of {yaw:g}. Angles are in radians: "
                f"for {yaw:g} degrees give {math.radians(yaw):.4f}."
            )


def _misplaced(grid: Grid, tag: Pose) -> str | None:
    if grid.value(tag.x, tag.y) is None:
        return "off the map"
    # A tag hangs on a wall, so its own cell may well be occupied. Those in front may not.
    start = max(0.08, 1.5 * grid.resolution)
    if any(grid.value(*tag.compose(Pose(start + step))[:2]) == OCCUPIED for step in (0, 0.05, 0.1)):
        return "inside a wall, or faces one: `yaw` must point out of the wall"
    return None


def _in_sight(grid: Grid, tag: Pose, spot: Spot) -> bool:
    eye, steps = spot.before(tag), int((spot.distance - _P.wall_depth) / grid.resolution)
    line = (eye.compose(Pose(step * grid.resolution)) for step in range(steps))
    return all(grid.value(at.x, at.y) != OCCUPIED for at in line)


def _link_problems(
    building: Building, code: str, tag: PortalTag, link: str, has_room: bool
) -> Iterator[str]:
    far = building.maps[link].tag(tag.id)
    pair = " and ".join(sorted((code, link)))
    if far and far.link != code and not tag.one_way:
        yield (
            f"Tag {tag.id} is a one-way link from {code} to {link}. "
            "Link it back, or say `one_way = true`."
        )
    if not has_room:
        yield f"{pair} must overlap before tag {tag.id}, with room for a robot, and do not."
    frame = building.frame(link, code)
    if far and frame:
        expected = frame.compose(far.pose)
        if (
            expected.distance(tag.pose) > _P.max_offset
            or abs(wrap(expected.yaw - tag.yaw)) > _P.max_rotation
        ):
            yield f"The portals between {pair} disagree about how the two maps fit together."


def _measure(
    submap: SubMap, tags: list[PortalTag], ground: TravelDistances, code: str, problems: list[str]
) -> SubMap:
    """The sub-map with the distances from each portal filled in. Adds to ``problems``."""
    doors = {tag.id: tag.spots[0].before(tag.pose) for tag in tags if tag.spots}
    places = submap.goals()
    measured = []
    for tag in tags:
        start = doors.get(tag.id)
        to_tags = ground.metres(start, doors) if start else {}
        to_places = ground.metres(start, places) if start else {}
        measured.append(replace(tag, to_tags=to_tags, to_places=to_places))
    for name, at in places.items():
        if objection := ground.objection(at):
            problems.append(f"The place {name!r} of {code} is no use. {objection}")
        elif doors and not any(name in tag.to_places for tag in measured):
            problems.append(f"The place {name!r} of {code} cannot be reached from any portal.")
    return replace(submap, tags=tuple(measured))


def _unreachable(building: Building) -> Iterator[str]:
    """The sub-maps that cannot be reached from, or lead back to, the largest strongly connected
    group of portals. The graph is of portals because a wall may cut a sub-map in two."""
    onward: _Graph = {}
    for code, submap in sorted(building.maps.items()):
        for tag in submap.tags:
            if tag.spots:
                across = {(tag.link, tag.id)} if tag.link else set()
                onward[code, tag.id] = across | {(code, other) for other in tag.to_tags}

    backward: _Graph = {}
    for door, others in onward.items():
        for other in others:
            backward.setdefault(other, set()).add(door)
    centre, largest, left = (min(building.maps), -1), 0, dict.fromkeys(onward)
    while len(left) > largest:
        door = next(iter(left))
        group = _reach(onward, door) & _reach(backward, door)
        left = {other: None for other in left if other not in group}
        if len(group) > largest:
            centre, largest = door, len(group)
    served, returning = (
        {code for code, _ in _reach(graph, centre)} for graph in (onward, backward)
    )
    for code in sorted(building.maps):
        if code not in served:
            yield f"{code} cannot be reached from {centre[0]}."
        elif code not in returning:
            yield f"There is no way from {code} back to {centre[0]}."


def _reach(graph: _Graph, start: _Door) -> set[_Door]:
    pending, seen = [start], {start}
    while pending:
        fresh = graph.get(pending.pop(), set()) - seen
        seen |= fresh
        pending += fresh
    return seen
