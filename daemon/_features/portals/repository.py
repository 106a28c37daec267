"""Where a robot gets buildings and sub-maps: its cache first, and otherwise the hub."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from msgspec import structs

from ...._common.errors import Code, WaypostError
from ...._common.ports import Ports
from ...._common.tasks import BackgroundTasks, Task, result_of
from ...._maps import bundle
from ...._maps.blob import Blob
from ...._maps.building import INDEX_LIMIT, Building, SubMap
from ...._maps.grid import SiteMap
from ...._runtime.requests import Requester, UnavailableError
from ..._config.portals import PortalSettings
from ..._core.events import Report
from .cache import Cache
from .transfer import Transfers, settled

T = TypeVar("T")

_LANE = "map-cache"
_DISK_PATIENCE = 60.0
"""Seconds for which the cache may work: a slow SD card writes the largest map in about ten."""
_BRIEFLY = 1.0
"""Seconds that a robot which can do without the hub waits to hear of a newer version."""


class MapRepository:
    """The cache is in ``state_dir``, unless the settings name a folder."""

    def __init__(
        self,
        settings: PortalSettings,
        state_dir: Path | None,
        ports: Ports,
        hub: Requester,
        tasks: BackgroundTasks,
        report: Report,
    ) -> None:
        self._settings, self._ports, self._tasks, self._report = settings, ports, tasks, report
        self._folder = settings.cache_dir or (state_dir / "maps" if state_dir else None)
        self._limit = int(settings.cache_megabytes * 1e6)
        self._latest: tuple[Blob, Building] | None = None
        self._in_use: Blob | None = None
        self.transfers = Transfers(hub, ports.clock, settings.timeout)

    @cached_property
    def _cache(self) -> Cache:
        """Made and used on the lane's thread alone."""
        return Cache(self._folder, self._limit)

    def building(self, code: str) -> Task[Building]:
        """The hub's current version or, if no hub answers at once, the cached one."""
        cached = yield from self.cached_building(code)
        try:
            if cached and not self._ports.bus.connected:
                return cached
            index = yield from self.transfers.current(code, timeout=_BRIEFLY if cached else None)
            if cached and self._latest and self._latest[0] == index:
                return cached
            building = yield from self._index(code, index)
            # Taking up the new version must not cost the robot a map that it had.
            for name, submap in building.maps.items():
                old = cached.maps.get(name) if cached else None
                if old and old.blob != submap.blob and (yield from self._holds(old.blob)):
                    yield from self._bytes(code, submap.blob)
        except UnavailableError:
            if cached is None:
                raise
            return cached
        self._latest = index, building
        yield from self._on_lane(lambda: self._cache.set_head(code, index))
        return building

    def cached_building(self, code: str) -> Task[Building | None]:
        def read() -> tuple[Blob, Building] | None:
            index = self._cache.head(code)
            data = index and self._cache.get(index)
            return (index, Building.decode(data)) if index and data else None

        if self._latest is None or self._latest[1].code != code:
            if (found := (yield from self._on_lane(read))) is None:
                return None
            self._latest = found
        return self._latest[1]

    def site_map(self, building: Building, code: str) -> Task[SiteMap]:
        submap = building.submap(code)
        try:
            data = yield from self._bytes(building.code, submap.blob)
        except WaypostError as error:
            raise type(error)(f"Cannot fetch map {code}. {error}", error.code) from error
        bare = yield from self._on_lane(lambda: bundle.unpack(data, code, self._settings.max_cells))
        return replace(bare, places=submap.goals(), building=building.code)

    def pin(self, blob: Blob) -> None:
        """Say which sub-map is in use, so that it is the last to leave the cache."""
        self._in_use = blob

    def prefetch(self, building: Building, codes: Iterable[str]) -> None:
        """Fetch these in the background: the first, and more while they fill half the cache."""

        def fetch(blobs: list[Blob]) -> Task[None]:
            room = self._limit // 2
            for number, blob in enumerate(blobs):
                if (room := room - blob.size) < 0 and number:
                    return
                if not (yield from self._holds(blob)):
                    yield from self._bytes(building.code, blob)

        self._tasks.cancel("prefetch")
        self._tasks.spawn(fetch([building.submap(code).blob for code in codes]), "prefetch")

    def upload(self, building: str, site_map: SiteMap) -> Task[None]:
        """Add a sub-map to a building, or replace its cells and masks. Its tags stay."""
        index = yield from self.transfers.current(building)
        current = yield from self._index(building, index)
        data = yield from self._on_lane(lambda: bundle.pack(site_map))
        entry = SubMap.of(data, site_map)
        if old := current.maps.get(site_map.name):
            entry = structs.replace(entry, tags=old.tags, places=old.places | entry.places)
        draft = structs.replace(current, maps=current.maps | {site_map.name: entry})
        yield from self.transfers.push(draft, [data], index)

    def _index(self, code: str, index: Blob) -> Task[Building]:
        if index.size > INDEX_LIMIT:
            raise WaypostError(
                f"The index of {code} is over the limit of {INDEX_LIMIT:,} bytes.",
                Code.HUB_UNAVAILABLE,
            )
        data = yield from self._bytes(code, index)
        building = yield from self._on_lane(lambda: Building.decode(data))
        if building.code != code:
            raise WaypostError(
                f"Asked for building {code}, the hub sent {building.code}.", Code.HUB_UNAVAILABLE
            )
        return building

    def _holds(self, blob: Blob) -> Task[bool]:
        return self._on_lane(lambda: self._cache.holds(blob))

    def _bytes(self, building: str, blob: Blob) -> Task[bytes]:
        # In the background, a download is shared by all who want it and outlives a cancelled goal.
        return settled(self._tasks.spawn(self._obtain(building, blob), blob.sha256))

    def _obtain(self, building: str, blob: Blob) -> Task[bytes]:
        def keep(offset: int, part: bytes) -> None:
            self._ports.workers.submit(_LANE, lambda: self._cache.extend_part(blob, offset, part))

        if cached := (yield from self._on_lane(lambda: self._cache.get(blob))):
            return cached
        start = yield from self._on_lane(lambda: self._cache.part(blob))
        data = yield from self.transfers.download(building, blob, start, keep)
        yield from self._on_lane(lambda: self._cache.put(blob, data))
        return data

    def _on_lane(self, work: Callable[[], T]) -> Task[T]:
        pinned = [each.sha256 for each in (self._in_use, self._latest and self._latest[0]) if each]

        def job() -> tuple[T, list[str]]:
            self._cache.pinned = pinned
            result = work()
            complaints, self._cache.complaints = self._cache.complaints, []
            return result, complaints

        done = self._ports.workers.submit(_LANE, job)
        result, complaints = yield from result_of(
            done, self._ports.clock, _DISK_PATIENCE, "The map cache"
        )
        for complaint in complaints:
            self._report("map", complaint, "warning")
        return result
