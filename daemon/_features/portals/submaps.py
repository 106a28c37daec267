"""Which building and sub-map the robot is on, and how it comes by them: the map supervisor of
Limosani et al."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from ...._common.errors import Code, WaypostError
from ...._common.geometry import STILL, Mount, Pose
from ...._common.tasks import BackgroundTasks, Task, result_of, wait_until
from ...._maps.building import Building
from ...._maps.grid import SiteMap
from ...._maps.portal_tag import check_building
from ...._protocol.rides import MapFrame
from ..._config.portals import PortalSettings
from ..._core.evidence import OPERATOR, Fix, FixKind, Verdict
from ..._localization.localization import Localization
from ..._localization.persisted import PersistedState
from ..._navigation.active_map import MAP_WORK_TIME, ActiveMap
from ..._navigation.motion import Motion
from ..._navigation.navigator import Navigator
from .approach import Approach
from .repository import MapRepository

if TYPE_CHECKING:
    from .observer import PortalObserver, TagReading

_ARRIVAL = "arrival on a map"
_FRESH = 2.0
"""Seconds for which a scan, or the reading of a tag, is taken to show where the robot is now."""
_SETTLING = 5.0
"""Seconds that the scans have to bear out a pose on a new map."""
_AT_THE_TAG = 0.5
"""Metres. Scans that put the robot further from where a tag does have not borne it out."""
_TAG_MOVED = 0.2
"""Metres: more than a new survey of a tag would differ by."""
_SEAM = np.diag([0.04, 0.04, math.radians(2)]) ** 2
"""How well two sub-maps are taken to fit together: about a cell, and 2 degrees."""


@dataclass(eq=False)
class SubmapManager:
    """Without an ``observer`` it reads no tags."""

    settings: PortalSettings
    repository: MapRepository
    observer: "PortalObserver | None"
    navigator: Navigator
    maps: ActiveMap
    _localization: Localization
    _persisted: PersistedState
    _tasks: BackgroundTasks

    def __post_init__(self) -> None:
        self.home = check_building(self.settings.building) if self.settings.building else None
        self.approach = Approach(self.navigator, self.observer) if self.observer else None
        self.last_scan = -math.inf
        self._building: Building | None = None
        self._fetched_from = WeakKeyDictionary[SiteMap, Building]()
        self._resuming = self.maps.current is None
        self._localization.subscribe(self._on_fix)

    @property
    def building(self) -> Building | None:
        """The version that the map in use belongs to."""
        site_map, building = self.maps.current, self._building
        return building if site_map and building and site_map.building == building.code else None

    def on_map(self, site_map: SiteMap) -> None:
        self._building, self._resuming = self._fetched_from.get(site_map, self._building), False
        submap = self.building.maps[site_map.name] if self.building else None
        if submap:
            self.repository.pin(submap.blob)
        if self.observer:
            tags = self.building or self.settings
            self.observer.expect(tags.family, tags.tag_size, submap)

    def arrive_unasked(self, wrapped: Callable[[Task[object]], Task[None]]) -> None:
        """For an idle robot: enter by a tag in view, or take up the map of the last run."""
        if _ARRIVAL in self._tasks or self._localization.overridden:
            return
        if reading := self._unasked_reading():
            self._tasks.spawn(wrapped(self.enter(reading)), _ARRIVAL)
        elif self._resuming:
            self._tasks.spawn(wrapped(self._resume()), _ARRIVAL)

    def orient(self, motion: Motion) -> Task[Building]:
        """Make sure of building, map and pose, by driving up to a tag if need be."""
        yield from self._settle()
        if self._resuming:
            try:
                yield from self._resume()
            except WaypostError:
                if not self.can_see:
                    raise
        if self.building is None:
            return (yield from self.wake(motion))
        if not (yield from self._tracking()) and self.can_see:
            with suppress(WaypostError):  # The lidar may still find the place, during the drive.
                return (yield from self.wake(motion))
        return (yield from self._update(self.building))

    @property
    def can_see(self) -> bool:
        return bool(self.observer and self.observer.can_see)

    def wake(self, motion: Motion) -> Task[Building]:
        if self.approach is None:
            raise WaypostError(
                "The robot is in no building, and `read_tags` is off: "
                "set `building` in [portals], and send `set_pose` with a `map`.",
                Code.NO_BUILDING,
            )
        yield from self._settle()
        with motion.doing("waking"):
            return (yield from self.enter((yield from self.approach.read_tag())))

    def enter(self, reading: "TagReading") -> Task[Building]:
        """Fetch what a tag names, and take the pose from the tag."""
        navigator, line, marker = self.navigator, reading.line, reading.marker.id
        assert self.observer
        building = yield from self.repository.building(line.building)
        if (tag := building.submap(line.map).tag(marker)) is None:
            text = f"Map {line.map} does not list tag {marker}, which names it."
            raise WaypostError(text, Code.NO_TAG)
        job = navigator.workers.submit("maps", partial(reading.fix, tag, building.tag_size))
        fix = yield from result_of(job, navigator.now, MAP_WORK_TIME, "Locating the tag")

        # Anyone can copy a tag and hang it elsewhere. So if it disputes a pose that scans support,
        # only scans may confirm it, and its own marker gives no fixes meanwhile.
        old_map, old_pose = self.maps.current, self.carried(Pose(), FixKind.HINT)
        disputed = old_pose is not None and navigator.now() < self.last_scan + _FRESH
        self.observer.gives_fixes = not disputed
        try:
            yield from self.switch_to(building, line.map, lambda: fix)
            navigator.report(
                "portal", f"Tag {marker} puts the robot on map {line.map} of {building.code}."
            )
            self.observer.confirm()
            borne_out = yield from self._tracking()
            if disputed and (found := navigator.pose()):
                by_tag = fix.pose.compose(reading.odometry.to(navigator.track.pose))
                borne_out = found.distance(by_tag) < _AT_THE_TAG
        finally:
            self.observer.gives_fixes = True
        if not borne_out:
            if old_map and old_pose:
                yield from self.maps.switch(old_map)
                self._localization.apply(old_pose)
            text = f"The scans do not bear out tag {marker}. Has it been moved?"
            raise WaypostError(text, Code.NO_TAG)
        return building

    def fetch(self, name: str, newest: bool) -> Task[SiteMap]:
        """A sub-map of the building that the robot is in: the ``source`` of its maps."""
        if (code := self.building.code if self.building else self.home) is None:
            text = "The robot does not know which building it is in: set `building` in [portals]."
            raise WaypostError(text, Code.NO_BUILDING)

        def fetch() -> Task[SiteMap]:
            yield from self._settle()
            if newest or (building := self.building) is None:
                building = yield from self.repository.building(code)
            return (yield from self._site_map(building, name))

        return fetch()

    def switch_to(
        self, building: Building, name: str, start: Callable[[], Fix | None]
    ) -> Task[None]:
        """Fetch a sub-map and switch to it. If that fails, the map in use is kept.

        ``start`` is asked for the pose on the new map once that has been fetched.
        """
        site_map = yield from self._site_map(building, name)
        fix = start()
        yield from self.maps.switch(site_map)
        if fix:
            self._localization.apply(fix)

    def carried(self, frame: Pose, kind: FixKind) -> Fix | None:
        """The robot's estimate in a frame that lies at ``frame`` on the map in use."""
        if (here := self._localization.tracked) is None:
            return None
        turn, odometry = Mount(yaw=-frame.yaw).matrix()[:3, :3], self.navigator.track.at(here.stamp)
        covariance = turn @ here.covariance @ turn.T + _SEAM
        return Fix(here.stamp, frame.to(here.pose), covariance, "last map", None, kind, odometry)

    def _site_map(self, building: Building, name: str) -> Task[SiteMap]:
        site_map = yield from self.repository.site_map(building, name)
        self._fetched_from[site_map] = building
        return site_map

    def _settle(self) -> Task[None]:
        """Let a change of map that no command asked for come to its end."""
        while _ARRIVAL in self._tasks:
            yield STILL

    def _on_fix(self, fix: Fix, verdict: Verdict) -> None:
        if self.observer and fix.source == OPERATOR and fix.frame is None:
            self.observer.confirm()

    def _tracking(self) -> Task[bool]:
        return wait_until(self.navigator.pose, self.navigator.now, _SETTLING)

    def _unasked_reading(self) -> "TagReading | None":
        """A tag that a robot which is unsure of itself can read from where it stands."""
        site_map, observer = self.maps.current, self.observer
        if observer is None or (reading := observer.reading) is None:
            return None
        observer.reading, line = None, reading.line
        if site_map and not self.building:
            observer.confirm()  # Only `wake` leaves the robot's own map, even if it is lost there.
        elif self.navigator.pose() and self.navigator.frame == MapFrame(line.map, line.building):
            observer.confirm()  # The marker's fix is weighed like any other.
        stale = self.navigator.now() > reading.frame.stamp + _FRESH
        return None if observer.confirmed or stale else reading

    def _resume(self) -> Task[None]:
        """Take up the map that the last run ended on, or else the configured one."""
        saved, start = self._persisted.saved, self._persisted.start
        if self.home and self.settings.map and (start or not (saved and saved.building)):
            code, name, fix = self.home, self.settings.map, self._persisted.start_fix
        elif saved and saved.building and saved.map:
            code, name, fix = saved.building, saved.map, self._persisted.saved_fix
        else:
            self._resuming = False
            return
        yield from self.switch_to((yield from self.repository.building(code)), name, fix)

    def _update(self, old: Building) -> Task[Building]:
        """Take up the hub's newest version. Failing that, the one in hand will do."""
        name = self.maps.name or ""
        try:
            new = yield from self.repository.building(old.code)
            if new is not old and new.submap(name) != old.maps[name]:
                if new.maps[name].blob == old.maps[name].blob:  # Only tags or places differ.
                    yield from self.maps.update((yield from self._site_map(new, name)))
                else:
                    carried = partial(self.carried, _new_frame(old, new, name), FixKind.HINT)
                    yield from self.switch_to(new, name, carried)
                self.navigator.report("map", f"A new version of map {name} is in use.")
        except WaypostError as error:
            text = f"{error} The robot goes on with the maps it has."
            self.navigator.report("map", text, "warning")
            return old
        self._building = new
        return new


def _new_frame(old: Building, new: Building, name: str) -> Pose:
    """Where a new version's frame lies in the old. It has moved only if all its tags have."""
    before, after = old.maps[name], new.maps[name]
    pairs = [(tag.pose, same.pose) for tag in before.tags if (same := after.tag(tag.id))]
    if not pairs or any(a.distance(b) < _TAG_MOVED for a, b in pairs):
        return Pose()
    return pairs[0][0].compose(pairs[0][1].inverse())
