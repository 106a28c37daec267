"""Buildings, their maps and the roads, out of the hub's stores."""

import logging
import math
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..._common.errors import WaypostError
from ..._common.geometry import Pose
from ..._common.ports import Ports
from ..._maps.building import Building
from ..._protocol.map_store import CHUNK_LIMIT, Get
from ..._protocol.topic import encode
from .._hub import Hub
from .._maps.service import MapService
from .._maps.store import LOCAL, MapStore
from .._roads.service import RoadService
from .changes import ChangeFeed

T = TypeVar("T")

_LANE = "console"
_REFRESH_PERIOD = 3.0
"""Seconds between looks at the database while a page is open, so that a push soon shows."""

_logger = logging.getLogger(__name__)


class MapCatalog:
    """Reads maps for pages, off the loop, and posts each building's outline when it changes."""

    def __init__(self, ports: Ports, changes: ChangeFeed, hub: Callable[[], Hub | None]) -> None:
        self._ports, self._changes, self._hub = ports, changes, hub
        self._versions: dict[str, str] = {}
        self._due = -math.inf
        self._problem, self._listed = "", False

    def refresh(self, wanted: bool) -> None:
        """Look for pushes, which may have gone to another hub."""
        if self._ports.clock() < self._due:
            return
        if not wanted or not (hub := self._hub()):
            self._say_listed(wanted)
        else:
            self._due = math.inf
            work = partial(_changes, hub.part(MapService).store, dict(self._versions))
            self._ports.workers.submit(_LANE, work, self._post)

    def sub_map(self, building: str, code: str) -> Future[bytes]:
        return self._read(lambda hub: _sub_map(hub.part(MapService).store, building, code))

    def roads(self, latitude: float, longitude: float, radius: float) -> Future[bytes]:
        def read(hub: Hub) -> bytes:
            roads = hub.part(RoadService)
            places = roads.gallery.near(np.array([[latitude, longitude]]), radius)
            points = {"places": [(place.longitude, place.latitude) for place in places]}
            return encode(roads.store.geojson(latitude, longitude, radius) | points)

        return self._read(read)

    def _read(self, work: Callable[[Hub], T]) -> Future[T]:
        if (hub := self._hub()) is None:
            raise WaypostError("The hub, which holds the maps, is off.")
        return self._ports.workers.submit(_LANE, partial(work, hub))

    def _say_listed(self, listed: bool) -> None:
        """Until then, a page cannot tell whether to ask the hub or a robot for a map."""
        if listed != self._listed:
            self._listed = listed
            self._changes.post("listed", "", listed)

    def _post(self, job: Future[dict[str, dict[str, Any]]]) -> None:
        self._say_listed(True)
        self._due = self._ports.clock() + _REFRESH_PERIOD
        if error := job.exception():
            if str(error) != self._problem:
                _logger.warning("The console cannot list the buildings. %s", error)
            self._problem = str(error)
            return
        for code, outline in job.result().items():
            self._versions[code] = outline["version"]
            self._changes.post("building", code, outline)


def map_file(places: dict[str, tuple[float, float]], bundle: bytes) -> bytes:
    """A line of JSON before the stored bytes, which the browser unpacks itself."""
    return encode({"version": 1, "places": places}) + b"\n" + bundle


def _sub_map(store: MapStore, building: str, code: str) -> bytes:
    submap = store.building(building).submap(code)
    chunks = (
        store.get(LOCAL, Get(building, submap.blob.sha256, offset, CHUNK_LIMIT), b"").blob
        for offset in range(0, submap.blob.size, CHUNK_LIMIT)
    )
    return map_file({name: (at.x, at.y) for name, at in submap.places.items()}, b"".join(chunks))


def _changes(store: MapStore, known: dict[str, str]) -> dict[str, dict[str, Any]]:
    return {
        listed.building: _outline(store.building(listed.building), listed.versions[0].sha256)
        for listed in store.buildings()
        if known.get(listed.building) != listed.versions[0].sha256
    }


def _outline(building: Building, version: str) -> dict[str, Any]:
    frames = _frames(building)
    maps = [
        {
            "name": code,
            "frame": frames.get(code),
            "places": list(submap.places),
            "tags": [(tag.id, tag.x, tag.y, tag.yaw, tag.link) for tag in submap.tags],
        }
        for code, submap in building.maps.items()
    ]
    return {"version": version, "maps": maps}


def _frames(building: Building) -> dict[str, Pose]:
    """Where the sub-maps lie, going by their portals, in the frame of the first."""
    neighbours: dict[str, set[str]] = {code: set() for code in building.maps}
    for code, submap in building.maps.items():
        for link in (tag.link for tag in submap.tags if tag.link):
            neighbours[code].add(link)
            neighbours[link].add(code)
    reached = [next((code for code, near in neighbours.items() if near), next(iter(neighbours)))]
    frames = {reached[0]: Pose()}
    for code in reached:
        for other in sorted(neighbours[code] - frames.keys()):
            if step := building.frame(other, code):
                frames[other] = frames[code].compose(step)
                reached.append(other)
    return frames
