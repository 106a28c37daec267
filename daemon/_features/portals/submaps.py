"""The map supervisor: which building and sub-map the robot is on, and how it comes by them.

Other features reach it as ``robot.shared(Supervisor)``.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...._common.errors import WaypostError
from ...._common.geometry import STILL, Mount, Pose
from ...._common.tasks import BackgroundTasks, Task, result_of, wait_until
from ...._maps.building import Building, PortalTag
from ...._maps.grid import SiteMap
from ...._maps.portal_tag import check_building
from ...._protocol.robot import Status
from ....drivers._readings import Reading as DeviceReading
from ....drivers._readings import Scan
from ..._config.portals import PortalSettings
from ..._core.evidence import Estimate
from ..._core.feature import Feature
from ..._core.hub_link import HubLink
from .repository import MapRepository

if TYPE_CHECKING:
    from ..._app.robot import Robot
    from .approach import Approach
    from .observer import PortalObserver, TagReading

_ARRIVAL = "arrival"
_RETRY, _LONGEST_RETRY = 5.0, 120.0
_FRESH = 2.0
_SETTLING = 5.0
_AT_THE_TAG = 0.5
_SEAM = np.diag([0.04, 0.04, math.radians(2)]) ** 2
"""How well two sub-maps are taken to fit together."""


class SubmapManager(Feature):
    def __init__(self, robot: Robot) -> None:
        self._robot, self._clock = robot, robot.ports.clock
        self.settings = settings = robot.config.portals or PortalSettings()
        self.home = check_building(settings.building) if settings.building else None
        folder = settings.cache_dir or (robot.state_dir / "maps" if robot.state_dir else None)
        self._warn = partial(robot.event, "map", level="warning")
        self.repository = MapRepository(
            settings, folder, robot.ports, robot.shared(HubLink), self._warn
        )
        self._building: Building | None = None
        self.route: list[str] = []
        """The sub-maps still to be crossed, for the state message."""
        self.observer: PortalObserver | None = None
        self.approach: Approach | None = None
        if settings.read_tags:
            from . import approach, observer  # Only these need OpenCV.

            self.observer = observer.PortalObserver(robot, settings, self._listed)
            self.approach = approach.Approach(robot, self.observer)
        self._chores = BackgroundTasks()
        self._resuming = robot.map is None
        self._next_try, self._retry = -math.inf, _RETRY
        self._complaint = ""
        self._scanned = -math.inf
        self._on_trial = False
        """A tag is disputing a good pose. Its marker may not vouch for it: only scans may."""

    @property
    def building(self) -> Building | None:
        """The version that the map in use belongs to."""
        site_map, building = self._robot.map, self._building
        return building if site_map and building and site_map.building == building.code else None

    def tick(self) -> None:
        self.repository.tick()
        if self.observer:
            self.observer.tick()
        robot = self._robot
        idle = robot.commands.current is None and not robot.localization.paused
        if idle and _ARRIVAL not in self._chores and robot.now >= self._next_try:
            if reading := self._unasked_reading():
                self._chores.start(_ARRIVAL, self._unprompted(self.enter(reading)))
            elif self._resuming and robot.map is None:
                self._chores.start(_ARRIVAL, self._unprompted(self._resume()))
        self._chores.tick()

    def on_reading(self, reading: DeviceReading) -> None:
        if self.approach and isinstance(reading, Scan):
            self._scanned = reading.stamp
            self.approach.on_scan(reading)

    def state(self) -> dict[str, Any]:
        return {"route": self.route}

    def close(self) -> None:
        self._chores.close()
        self.repository.close()

    def orient(self) -> Task[Building]:
        """Make sure of building, map and pose, by driving up to a tag if need be."""
        robot = self._robot
        yield from self.settle()
        if self._resuming and robot.map is None:
            try:
                yield from self._resume()
            except WaypostError:
                if not (self.observer and self.observer.can_see):
                    raise
        if self.building is None:
            return (yield from self.wake())
        if not (yield from self._tracking()) and self.observer and self.observer.can_see:
            with suppress(WaypostError):  # The navigator gives the lidar its chance.
                return (yield from self.wake())
        return (yield from self._update(self.building))

    def settle(self) -> Task[None]:
        """Let a change of map that no command asked for come to its end."""
        while _ARRIVAL in self._chores:
            yield STILL

    def wake(self) -> Task[Building]:
        if self.approach is None:
            raise WaypostError(
                "The robot is in no building, and `read_tags` is off: "
                "set `building` in [portals], and send `set_pose` with a `map`."
            )
        yield from self.settle()
        self._robot.activity = "waking"
        try:
            return (yield from self.enter((yield from self.approach.read_tag())))
        finally:
            self._robot.activity = None

    def enter(self, reading: TagReading) -> Task[Building]:
        """Fetch what a tag names, and take the pose from the tag."""
        robot, line, marker = self._robot, reading.line, reading.marker.id
        building = yield from self.repository.building(line.building)
        if (tag := building.submap(line.map).tag(marker)) is None:
            raise WaypostError(f"Map {line.map} does not list tag {marker}, which names it.")
        job = robot.ports.workers.submit("maps", partial(reading.estimate, tag, building.tag_size))
        then = yield from result_of(job, self._clock, 120, "Locating the tag")

        def start() -> Estimate:
            latest = robot.track.latest
            moved = reading.odometry.to(latest.pose) if latest else Pose()
            return Estimate(
                latest.stamp if latest else robot.now, then.pose.compose(moved), then.covariance
            )

        # Anyone can copy a tag and hang it elsewhere, so the scans have the last word.
        old_map, old_building, old_estimate = robot.map, self.building, self.carried(Pose())
        self._on_trial = old_estimate is not None and robot.now < self._scanned + _FRESH
        try:
            yield from self.switch_to(line.map, start, building, trusted=False)
            text = f"Tag {marker} puts the robot on map {line.map} of {building.code}."
            robot.event("portal", text)
            self.vouch()
            borne_out = yield from self._tracking()
            if self._on_trial and (found := robot.localization.estimate):
                borne_out = borne_out and found.pose.distance(start().pose) < _AT_THE_TAG
        finally:
            self._on_trial = False
        if not borne_out:
            if old_map and old_estimate:
                yield from self._use(old_map, old_building, old_estimate, trusted=False)
            raise WaypostError(f"The scans do not bear out tag {marker}. Has it been moved?")
        return building

    def switch_to(
        self,
        code: str,
        start: Callable[[], Estimate | None],
        building: Building | None = None,
        trusted: bool = True,
    ) -> Task[None]:
        """Fetch a sub-map and switch to it. If that fails, the map in use is kept.

        ``start`` is asked for the pose on the new map just before the switch.
        """
        if (building := building or self.building) is None:
            raise WaypostError("The robot does not know which building it is in.")
        site_map = yield from self.repository.site_map(building, code)
        yield from self._use(site_map, building, start(), trusted)

    def carried(self, frame: Pose) -> Estimate | None:
        """The robot's estimate in a frame that lies at ``frame`` on the map in use."""
        localization = self._robot.localization
        if localization.status is not Status.TRACKING or not (here := localization.estimate):
            return None
        turn = Mount(yaw=-frame.yaw).matrix()[:3, :3]
        return Estimate(here.stamp, frame.to(here.pose), turn @ here.covariance @ turn.T + _SEAM)

    def vouch(self) -> None:
        """The map in use is known to be the right one, so QR codes need not be read."""
        if self.observer:
            self.observer.confirmed, self.observer.reading = True, None

    def _use(
        self, site_map: SiteMap, building: Building | None, start: Estimate | None, trusted: bool
    ) -> Task[None]:
        yield from self._robot.use_map(site_map, None)
        if start:
            self._robot.localization.seed(start, trusted=trusted)
        self._building, self._resuming = building, False
        if building:
            self.repository.pin(building.maps[site_map.name].blob)
        if self.observer:
            tags = building or self.settings
            self.observer.expect(tags.family, tags.tag_size)

    def _listed(self, marker: int) -> PortalTag | None:
        building, site_map = self.building, self._robot.map
        if self._on_trial or not building or not site_map:
            return None
        return building.maps[site_map.name].tag(marker)

    def _tracking(self) -> Task[bool]:
        localization = self._robot.localization
        return wait_until(lambda: localization.status is Status.TRACKING, self._clock, _SETTLING)

    def _unasked_reading(self) -> TagReading | None:
        """A tag that a robot which is unsure of itself can read from where it stands."""
        robot, observer = self._robot, self.observer
        if observer is None or (reading := observer.reading) is None:
            return None
        observer.reading = None
        if robot.map and not self.building:
            self.vouch()  # Only `wake` leaves the robot's own map, even if it is lost there.
        elif robot.map and robot.localization.status is Status.TRACKING:
            named = (reading.line.building, reading.line.map)
            if named == (robot.map.building, robot.map.name):
                self.vouch()  # The marker's fix is weighed like any other.
        stale = robot.now > reading.frame.stamp + _FRESH
        return None if observer.confirmed or stale else reading

    def _unprompted(self, task: Task[object]) -> Task[None]:
        try:
            yield from task
        except WaypostError as error:
            if str(error) != self._complaint:
                self._warn(str(error))
            self._complaint, self._next_try = str(error), self._clock() + self._retry
            self._retry = min(2 * self._retry, _LONGEST_RETRY)
        else:
            self._complaint, self._retry = "", _RETRY

    def _resume(self) -> Task[None]:
        """Take up the map that the last run ended on, or else the configured one."""
        robot, saved, start = self._robot, self._robot.saved_pose, self._robot.start
        if self.home and self.settings.map and (start or not (saved and saved.building)):
            code, name, pose = self.home, self.settings.map, start.pose if start else None
            trusted = True
        elif saved and saved.building and saved.map:
            code, name, pose = saved.building, saved.map, Pose(saved.x, saved.y, saved.yaw)
            trusted = saved.resume
        else:
            self._resuming = False
            return
        yield from self.switch_to(name, lambda: None, (yield from self.repository.building(code)))
        if pose is not None:
            robot.place_at(pose, trusted=trusted)

    def _update(self, old: Building) -> Task[Building]:
        """Take up the hub's newest version. Failing that, the one in hand will do."""
        code = self._robot.map.name if self._robot.map else ""
        try:
            new = yield from self.repository.building(old.code)
            if new is not old and new.submap(code) != old.maps[code]:
                frame = _new_frame(old, new, code)
                yield from self.switch_to(code, lambda: self.carried(frame), new, trusted=False)
                self._robot.event("map", f"A new version of map {code} is in use.")
        except WaypostError as error:
            self._warn(f"{error} The robot goes on with the maps it has.")
            return old
        self._building = new
        return new


def _new_frame(old: Building, new: Building, code: str) -> Pose:
    """Where a new version's frame lies in the old. It has moved only if all its tags have."""
    before, after = old.maps[code], new.maps[code]
    pairs = [(tag.pose, same.pose) for tag in before.tags if (same := after.tag(tag.id))]
    if before.blob == after.blob or not pairs or any(a.distance(b) < 0.2 for a, b in pairs):
        return Pose()
    return pairs[0][0].compose(pairs[0][1].inverse())
