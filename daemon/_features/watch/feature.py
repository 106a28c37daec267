"""Publishes scan, path, obstacles, landmarks and map, each only while its lease runs."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...._common.bounded import BoundedDict
from ...._common.errors import Code, WaypostError
from ...._common.geometry import Floats
from ...._common.ports import Ports
from ...._common.timing import Periodic
from ...._maps.grid import SiteMap
from ...._protocol import topics
from ...._protocol.topic import Topic
from ...._protocol.watch import (
    CHUNK,
    MOST_LANDMARKS,
    MOST_POINTS,
    LandmarksLayer,
    Layer,
    MapChunk,
    PointsLayer,
    ScanLayer,
    SeenLandmark,
    Watch,
)
from ....drivers._readings import Reading, Scan
from ..._core.commands import Commands
from ..._core.feature import Feature
from ..._navigation.active_map import ActiveMap
from ..._navigation.navigator import Navigator

if TYPE_CHECKING:
    from ..._vision.detector import TagDetector, TagSubscription, View

_PERIODS: dict[Layer, float] = {"scan": 0.2, "path": 0.5, "obstacles": 0.5, "landmarks": 1.0}
"""Seconds between messages: as often as each visibly changes."""
_SCAN_POINTS, _PATH_POINTS, _MOST_PLACES = 360, 200, 1000
"""In one message, which is as many as a page can show apart."""
_SCAN_LIFE = 0.5
"""Seconds after which a sensor's last scan is no longer shown."""
_LOOKS_A_SECOND = 2.0
"""Frames read for landmarks: twice as many as there are messages."""
_PACKED_FOR = 30.0
"""Seconds for which a packed map is kept after its last chunk was asked for."""


class _Packed(NamedTuple):
    """A map as it is sent."""

    site_map: SiteMap
    data: bytes
    sha256: str


class Watching(Feature):
    """``camera`` is the detector, and the name of the camera, that look for landmarks."""

    observer = True

    def __init__(
        self,
        ports: Ports,
        name: str,
        commands: Commands,
        navigator: Navigator,
        maps: ActiveMap,
        camera: tuple[TagDetector, str | None] | None,
    ) -> None:
        self._ports, self._name, self._now, self._camera = ports, name, ports.clock, camera
        self._navigator, self._maps = navigator, maps
        self._leases: dict[Layer, float] = {}
        self._timers = {layer: Periodic(period) for layer, period in _PERIODS.items()}
        self._scans: dict[str, Scan] = {}
        self._landmarks = BoundedDict[str, tuple[float, float, float]](MOST_LANDMARKS)
        self._looking: TagSubscription | None = None
        self._packed: _Packed | None = None
        self._packing, self._packed_until = False, 0.0
        self._layers: dict[Layer, tuple[Topic[Any], Callable[[], object]]] = {
            "scan": (topics.WATCH_SCAN, self._scan),
            "path": (topics.WATCH_PATH, lambda: self._points(navigator.path, _PATH_POINTS)),
            "obstacles": (topics.WATCH_OBSTACLES, lambda: self._points(navigator.obstacles())),
            "landmarks": (topics.WATCH_LANDMARKS, self._seen_landmarks),
        }
        self._withdraw = commands.register(Watch, self._watch)

    def on_reading(self, reading: Reading) -> None:
        if "scan" in self._leases and isinstance(reading, Scan):
            self._scans[reading.source] = reading

    def on_map(self, site_map: SiteMap, switched: bool) -> None:
        if switched:
            self._landmarks.clear()

    def tick(self) -> None:
        if not self._leases and not self._packed:
            return
        now = self._now()
        if now > self._packed_until:
            self._packed = None
        for layer, end in list(self._leases.items()):
            if now > end:
                del self._leases[layer]
            elif self._timers[layer].due(now):
                topic, make = self._layers[layer]
                if message := make():
                    topic.publish(self._ports.bus, message, robot=self._name)
        if self._looking:
            self._looking.rate = _LOOKS_A_SECOND * ("landmarks" in self._leases)

    def close(self) -> None:
        self._withdraw()
        if self._looking:
            self._looking.close()

    def _watch(self, command: Watch) -> None:
        if command.map_from is not None:
            self._send_map(command.map_from)
        # A lease only ever grows, so that one watcher cannot cut another's short.
        end = self._now() + command.seconds
        for layer in sorted(command.layers):
            self._leases[layer] = max(end, self._leases.get(layer, end))
        if self._camera and "landmarks" in command.layers and not self._looking:
            self._looking = self._camera[0].subscribe(
                self._on_view, rate=0.0, camera=self._camera[1]
            )

    def _scan(self) -> ScanLayer:
        scans = [scan for scan in self._scans.values() if scan.stamp > self._now() - _SCAN_LIFE]
        points, pose = None, None
        if scans:
            points = np.concatenate([scan.points for scan in scans])
            pose = self._navigator.poses.pose_at(max(scan.stamp for scan in scans))
        return ScanLayer(
            self._maps.name,
            _centimetres(points, _SCAN_POINTS),
            pose and (round(pose.x, 3), round(pose.y, 3), round(pose.yaw, 4)),
            self._navigator.footprint.circumscribed,
        )

    def _points(self, points: Floats | None, most: int = MOST_POINTS) -> PointsLayer:
        return PointsLayer(self._maps.name, _centimetres(points, most))

    def _on_view(self, view: View) -> None:
        from ..._vision.landmark_codes import decode

        for sighting in view.sightings:
            if landmark := decode(sighting.text or "", self._maps.name or ""):
                mount = landmark.mount
                self._landmarks[landmark.text] = (mount.x, mount.y, view.frame.stamp)

    def _seen_landmarks(self) -> LandmarksLayer | None:
        now = self._now()
        seen = [
            SeenLandmark(text, x, y, round(now - stamp, 1))
            for text, (x, y, stamp) in self._landmarks.items()
        ]
        return LandmarksLayer(self._maps.name, seen) if seen else None

    def _send_map(self, offset: int) -> None:
        site_map, packed = self._maps.current, self._packed
        if site_map is None:
            raise WaypostError("The robot has no map.", Code.NO_MAP)
        self._packed_until = self._now() + _PACKED_FOR
        if packed and packed.site_map is site_map:
            self._send_chunk(packed, offset)
        elif not self._packing:
            self._packing = True
            work, then = partial(_pack, site_map), partial(self._on_packed, offset)
            self._ports.workers.submit("watch", work, then)

    def _on_packed(self, offset: int, job: Future[_Packed]) -> None:
        self._packing = False
        if error := job.exception():
            self._navigator.report("map", f"The map cannot be shown. {error}", "warning")
        else:
            self._packed, self._packed_until = job.result(), self._now() + _PACKED_FOR
            self._send_chunk(self._packed, offset)

    def _send_chunk(self, packed: _Packed, offset: int) -> None:
        site_map, data, sha256 = packed
        named = [] if offset else list(site_map.places.items())[:_MOST_PLACES]
        places = {name: (goal.x, goal.y) for name, goal in named}
        part = data[offset : offset + CHUNK]
        chunk = MapChunk(site_map.name, sha256, len(data), offset, part, places)
        topics.WATCH_MAP.publish(self._ports.bus, chunk, robot=self._name)


def _pack(site_map: SiteMap) -> _Packed:
    from ...._maps import bundle

    data = bundle.pack(site_map)
    return _Packed(site_map, data, hashlib.sha256(data).hexdigest())


def _centimetres(points: Floats | None, most: int) -> list[int]:
    """Thinned evenly, keeping the first and the last."""
    if points is None:
        return []
    if len(points) > most:
        points = points[np.linspace(0, len(points) - 1, most).round().astype(int)]
    flat: list[int] = (points * 100).round().astype(np.int64).ravel().tolist()
    return flat
