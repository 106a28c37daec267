"""A building of nine sub-maps joined by portal tags, after figure 2 of Limosani et al."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._common.geometry import Mount, Pose
from .._maps import bundle
from .._maps.building import Building, SubMap, TagEntry
from .._maps.grid import UNKNOWN, Grid, SiteMap, Waypoint
from .._maps.portal_tag import TagLine
from .._protocol.topics import operator_address
from .._runtime.requests import Requester
from ..daemon._features.portals.prints import portal_prints
from ..daemon._features.portals.transfer import Transfers
from ..hub._config import HubConfig, HubSettings
from ..hub._database import IN_MEMORY
from ..hub._hub import Hub
from ._fleet import CAMERA, EAST, NORTH, SOUTH, WEST
from ._floorplan import Floorplan
from ._nodes import Node
from ._scenery import Scenery
from ._site import Script, Site

SERVER, BUILDING = "hub.example", "00100/Campus"

_OVERLAP = 2.0
"""Metres by which a sub-map extends beyond its room, so that neighbours overlap at a portal."""

Box = tuple[float, float, float, float]


class WallTag(NamedTuple):
    """A tag. ``maps`` is the sub-map that it hangs in and, for a portal, the one it leads to."""

    id: int
    pose: Pose
    maps: tuple[str, ...]


@dataclass
class BuildingLayout:
    """A true floor plan, and how it is cut up. Everything is given in the world's frame."""

    grid: Grid
    rooms: dict[str, Box]
    tags: list[WallTag]
    places: dict[str, tuple[str, Pose]] = field(default_factory=dict)
    tag_size: float = 0.06

    def __post_init__(self) -> None:
        # As when each is mapped on its own, no two neighbours share an origin or a heading.
        self._turns = {code: number % 4 for number, code in enumerate(self.rooms)}
        self.frames = {
            code: Pose((x0 + x1) / 2, (y0 + y1) / 2, self._turns[code] * math.pi / 2)
            for code, (x0, y0, x1, y1) in self.rooms.items()
        }

    def site_map(self, code: str) -> SiteMap:
        box = np.reshape(self.rooms[code], (2, 2)) + np.array(((-_OVERLAP,), (_OVERLAP,)))
        corners = self.grid.to_cells(box).round().clip(0, (self.grid.width, self.grid.height))
        (left, bottom), (right, top) = corners.astype(int).tolist()
        cells = np.rot90(self.grid.cells[bottom:top, left:right], self._turns[code]).copy()
        frame = self.frames[code]
        x, y = frame.inverse().transform(self.grid.to_world(corners)).min(axis=0).round(3).tolist()
        places = {
            name: Waypoint(*_rounded(frame.to(pose)))
            for name, (room, pose) in self.places.items()
            if room == code
        }
        return SiteMap(code, Grid(cells, self.grid.resolution, Pose(x, y)), places=places)

    def draft(self, site_maps: Iterable[SiteMap] = ()) -> tuple[Building, dict[str, bytes]]:
        """The index and bundles to push. ``site_maps`` take the place of those so named."""
        chosen = {code: self.site_map(code) for code in self.rooms} | {m.name: m for m in site_maps}
        bundles = {code: bundle.pack(site_map) for code, site_map in chosen.items()}
        maps = {
            code: SubMap.of(bundles[code], chosen[code], self._tags_of(code)) for code in chosen
        }
        return Building(BUILDING, maps, SERVER, tag_size=self.tag_size), bundles

    def hang_tags(self, scenery: Scenery) -> None:
        for number, (x, y, yaw), maps in self.tags:
            prints = portal_prints(TagLine(SERVER, BUILDING, maps[0]), number, self.tag_size)
            scenery.hang(prints, Mount(x, y, CAMERA.mount.z, yaw=yaw))

    def _tags_of(self, code: str) -> list[TagEntry]:
        return [
            TagEntry(
                number,
                *_rounded(self.frames[code].to(pose)),
                next((m for m in maps if m != code), None),
            )
            for number, pose, maps in self.tags
            if code in maps
        ]


def campus() -> BuildingLayout:
    rooms: dict[str, Box] = {
        "CorridorA": (13, 0, 18, 2),
        "Atrium1": (9, 0, 13, 4),
        "CorridorB": (5, 0, 9, 2),
        "CorridorC": (3, 0, 5, 5),
        "Atrium2": (3, 5, 7, 9),
        "CorridorD": (7, 7, 11, 9),
        "Atrium3": (11, 5.5, 14.5, 9),
        "Office7": (14.5, 5, 18, 9),
        "Store": (0, 0, 3, 9),
    }
    plan = Floorplan(18, 9)
    plan.grid.cells[:] = UNKNOWN
    for box in rooms.values():
        plan.clear(*box)
    for box in rooms.values():
        plan.room(*box)
    route_doors = ((13, 0.7), (9, 0.7), (5, 0.7), (4.3, 5), (7, 8.3), (11, 8.3), (14.5, 7.6))
    store_doors = ((3, 0.8), (3, 8.2))
    for x, y in (*route_doors, *store_doors):
        plan.door(x, y, 1.0)
    for box in (
        (10.6, 2.6, 11.4, 3.2),
        (15.4, 0, 16.2, 0.35),
        (3, 6.2, 3.4, 7),
        (11.9, 5.5, 13.1, 6.1),
        (16.6, 5, 18, 5.7),
        (17.5, 7.8, 18, 9),
        (0, 2.5, 0.9, 3.3),
        (2, 4.5, 3, 5.2),
    ):
        plan.box(*box)
    tags = [
        WallTag(0, Pose(17.95, 1.0, WEST), ("CorridorA",)),
        WallTag(1, Pose(13.05, 1.45, EAST), ("CorridorA", "Atrium1")),
        WallTag(2, Pose(9.05, 1.45, EAST), ("Atrium1", "CorridorB")),
        WallTag(3, Pose(5.05, 1.45, EAST), ("CorridorB", "CorridorC")),
        WallTag(4, Pose(3.55, 4.95, SOUTH), ("CorridorC", "Atrium2")),
        WallTag(5, Pose(6.95, 7.5, WEST), ("Atrium2", "CorridorD")),
        WallTag(6, Pose(10.95, 7.55, WEST), ("CorridorD", "Atrium3")),
        WallTag(7, Pose(14.45, 8.4, WEST), ("Atrium3", "Office7")),
        WallTag(8, Pose(2.95, 1.6, WEST), ("Store", "CorridorC")),
        WallTag(9, Pose(2.95, 7.4, WEST), ("Store", "Atrium2")),
    ]
    places = {
        "entrance": ("CorridorA", Pose(17, 1, WEST)),
        "atrium": ("Atrium2", Pose(5.5, 6.5, NORTH)),
        "Office 7": ("Office7", Pose(16.5, 7, EAST)),
    }
    return BuildingLayout(plan.grid, rooms, tags, places)


def start_hub(site: Site, name: str = "hub", database: str = IN_MEMORY) -> Node[Hub]:
    config = HubConfig(hub=HubSettings(id=name, database=database))
    return site.add_service(name, lambda ports: Hub(config, ports, site.folder))


def push(site: Site, draft: Building, bundles: dict[str, bytes], robots: list[str]) -> Script[None]:
    """As ``waypost map push`` does."""
    tool = site.add_service(
        "map-push", lambda ports: Requester(ports, operator_address("map-push"))
    )
    transfers = Transfers(tool.service, tool.ports.clock, 20.0)
    try:
        for _ in transfers.push(draft, bundles.values(), robots=robots):
            yield
    finally:
        tool.stop()


def _rounded(pose: Pose) -> Pose:
    return Pose(*(round(value, 4) for value in pose))
