"""A building's index: its sub-maps by hash, their tags and places, and so its topology."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct, field
from msgspec.structs import asdict

from .._common.errors import Code, WaypostError
from .._common.footprint import DEFAULT_RADIUS
from .._common.geometry import Pose, wrap
from .._common.schema import Coordinate, Name, NonNegative, Section, parse_json
from .blob import Blob
from .grid import SiteMap, Waypoint
from .portal_tag import check_building
from .settings import PlaceSettings
from .tag_families import DEFAULT_FAMILY, FAMILIES

INDEX_LIMIT = 4 << 20
"""Bytes in a building's index, which every robot parses whole."""
BUILDING_LIMIT = 256 << 20
"""Bytes in all of a building's packed sub-maps. It bounds what one push stores on the hub."""
ROBOT_CELLS = 16_000_000
"""The most cells that a robot unpacks by default: 200 m square at 5 cm, which a Pi Zero 2 holds."""
MAX_MAPS, MAX_TAGS, MAX_PLACES = 1000, 200, 1000
"""Sub-maps in a building, and tags and places in a sub-map. They bound the survey's work."""

PlaceName = Annotated[str, Meta(min_length=1, max_length=200)]
TagSize = Annotated[float, Meta(ge=0.02, le=1)]


class TagEntry(Section, frozen=True, omit_defaults=True):
    """A tag as a person lists it. With a ``link`` it is a portal to that sub-map, which lists
    the same ``id``: the two poses tie the maps' frames together."""

    id: Annotated[int, Meta(ge=0, le=9999)]
    x: Coordinate
    y: Coordinate
    yaw: Coordinate
    link: Name | None = None
    one_way: bool = False

    @property
    def pose(self) -> Pose:
        return Pose(self.x, self.y, wrap(self.yaw))


class Spot(Struct, frozen=True, array_like=True):
    """A place from which to read a tag: metres from it, and radians from the way that it faces."""

    distance: NonNegative
    angle: Coordinate

    def before(self, tag: Pose) -> Pose:
        """The pose there that faces the tag."""
        return tag.compose(Pose(yaw=self.angle)).compose(Pose(self.distance, 0, math.pi))


class PortalTag(TagEntry, frozen=True):
    """A tag with the results of the hub's survey: the spots at which the portal can be crossed, and
    the metres of travel from the first of them to the sub-map's other tags and places."""

    spots: tuple[Spot, ...] = ()
    to_tags: dict[int, NonNegative] = field(default_factory=dict)
    to_places: dict[str, NonNegative] = field(default_factory=dict)


class SubMap(Struct, frozen=True):
    """A sub-map's entry in the index: the hash of its bundle, its tags and its places."""

    blob: Blob
    tags: Annotated[tuple[PortalTag, ...], Meta(max_length=MAX_TAGS)] = ()
    places: Annotated[dict[PlaceName, PlaceSettings], Meta(max_length=MAX_PLACES)] = field(
        default_factory=dict
    )

    @classmethod
    def of(cls, bundle: bytes, site_map: SiteMap, tags: Iterable[TagEntry] = ()) -> SubMap:
        places = {
            name: PlaceSettings(x=float(x), y=float(y), yaw=yaw if yaw is None else float(yaw))
            for name, (x, y, yaw) in site_map.places.items()
        }
        return cls(Blob.of(bundle), tuple(PortalTag(**asdict(tag)) for tag in tags), places)

    def tag(self, marker: int | None) -> PortalTag | None:
        return next((tag for tag in self.tags if tag.id == marker), None)

    def goals(self) -> dict[str, Waypoint]:
        return {name: Waypoint(at.x, at.y, at.yaw) for name, at in self.places.items()}


class Building(Struct, frozen=True):
    """The index of a building, as the hub stores it and robots cache it."""

    code: str
    maps: Annotated[dict[Name, SubMap], Meta(min_length=1, max_length=MAX_MAPS)]
    server: Annotated[str, Meta(max_length=100)] | None = None
    family: str = DEFAULT_FAMILY
    tag_size: TagSize = 0.06
    robot_radius: Annotated[float, Meta(ge=0.02, le=2)] = DEFAULT_RADIUS
    """The radius (m) of the robot for which the survey finds spots and distances."""
    version: Literal[1] = 1

    @classmethod
    def decode(cls, data: bytes) -> Building:
        try:
            building = parse_json(data, cls, INDEX_LIMIT)
        except WaypostError as error:
            raise WaypostError(f"The building's index cannot be read. {error}") from error
        if faults := building.faults():
            raise WaypostError(" ".join(faults[:5]))
        return building

    def encode(self) -> bytes:
        data = msgspec.json.encode(msgspec.to_builtins(self, str_keys=True), order="deterministic")
        if len(data) > INDEX_LIMIT:
            raise WaypostError(f"The building's index is over the limit of {INDEX_LIMIT:,} bytes.")
        return data

    def submap(self, code: str) -> SubMap:
        if code not in self.maps:
            known = ", ".join(sorted(self.maps)[:20])
            text = f"Building {self.code} has no map {code[:80]!r}. It has: {known}."
            raise WaypostError(text, Code.UNKNOWN_MAP)
        return self.maps[code]

    def frame(self, of: str, within: str, through: int | None = None) -> Pose | None:
        """Where one sub-map's frame lies in a neighbour's, going by a portal that they share."""
        for near in self.submap(within).tags:
            far = self.submap(of).tag(near.id)
            if far and through in (None, near.id) and (near.link == of or far.link == within):
                return near.pose.compose(far.pose.inverse())
        return None

    def faults(self) -> list[str]:
        """What makes it unusable. Lesser problems are for the hub's survey to find."""
        faults = []
        if check_building(self.code) != self.code:
            faults.append(f"The building code {self.code!r} is not in Unicode's form NFC.")
        if self.family not in FAMILIES:
            faults.append(f"`family` must be one of: {', '.join(FAMILIES)}.")
        if sum(submap.blob.size for submap in self.maps.values()) > BUILDING_LIMIT:
            faults.append(f"The maps come to more than the limit of {BUILDING_LIMIT:,} bytes.")
        for code, submap in self.maps.items():
            counts = Counter(tag.id for tag in submap.tags)
            faults += [f"{code} lists tag {n} twice." for n, count in counts.items() if count > 1]
            for tag in submap.tags:
                if tag.link is None:
                    continue
                if tag.link == code or tag.link not in self.maps:
                    faults.append(f"Tag {tag.id} of {code} links to {tag.link}: no such other map.")
                elif not self.maps[tag.link].tag(tag.id):
                    faults.append(
                        f"Tag {tag.id} is a one-way link from {code} to {tag.link}, which does not "
                        "list it: a robot would not know where it arrives."
                    )
        return faults
