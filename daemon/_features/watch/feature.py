"""Publishes scan, path, obstacles, landmarks and map, each only while its lease runs."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...._common.errors import WaypostError
from ...._common.geometry import Floats
from ...._common.ports import Delivery
from ...._maps.grid import SiteMap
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
from ..._core.feature import Feature

if TYPE_CHECKING:
    from ..._app.robot import Robot
    from ..._vision import detector

# Seconds between messages, each a little short of a whole number of ticks.
_PERIODS: dict[Layer, float] = {"scan": 0.19, "path": 0.49, "obstacles": 0.49, "landmarks": 0.99}
_SCAN_POINTS, _PATH_POINTS, _MOST_PLACES = 360, 200, 1000
_SCAN_LIFE = 0.5
_LOOKS_A_SECOND = 2.0
_PACKED_FOR = 30.0


class _Packed(NamedTuple):
    site_map: SiteMap
    data: bytes
    sha256: str


class Watching(Feature):
    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._leases: dict[Layer, float] = {}
        self._sent: dict[Layer, float] = {}
        self._scans: dict[str, Scan] = {}
        self._landmarks: dict[str, tuple[float, float, float]] = {}
        self._looking: detector.TagSubscription | None = None
        self._packed: _Packed | None = None
        self._packing, self._packed_until = False, 0.0
        self._layers: dict[Layer, Callable[[], object]] = {
            "scan": self._scan,
            "path": lambda: self._points(robot.navigator.path, _PATH_POINTS),
            "obstacles": lambda: self._points(robot.navigator.obstacles(), MOST_POINTS),
            "landmarks": self._seen_landmarks,
        }
        robot.handle(Watch, self._watch)

    def on_reading(self, reading: Reading) -> None:
        if "scan" in self._leases and isinstance(reading, Scan):
            self._scans[reading.source] = reading

    def on_map(self, site_map: SiteMap) -> None:
        self._landmarks.clear()

    def tick(self) -> None:
        if not self._leases and not self._packed:
            return
        now = self._robot.now
        if now > self._packed_until:
            self._packed = None
        for layer, end in list(self._leases.items()):
            if now > end:
                del self._leases[layer]
            elif now >= self._sent.get(layer, -math.inf) + _PERIODS[layer]:
                self._sent[layer] = now
                if message := self._layers[layer]():
                    self._robot.publish(f"watch/{layer}", message, Delivery.TELEMETRY)
        if self._looking:
            wanted = "landmarks" in self._leases and not self._robot.localization.paused
            self._looking.rate = _LOOKS_A_SECOND * wanted

    def _watch(self, command: Watch) -> None:
        if command.map_from is not None:
            self._send_map(command.map_from)
        # A lease only ever grows, so that one watcher cannot cut another's short.
        end = self._robot.now + command.seconds
        for layer in sorted(command.layers):
            self._leases[layer] = max(end, self._leases.get(layer, end))
        settings = self._robot.config.landmarks
        if settings and "landmarks" in command.layers and not self._looking:
            from ..._vision.detector import TagDetector

            self._looking = self._robot.shared(TagDetector).watch(
                self._on_view, rate=0.0, camera=settings.camera
            )

    @property
    def _map_name(self) -> str | None:
        return self._robot.map.name if self._robot.map else None

    def _scan(self) -> ScanLayer:
        robot = self._robot
        scans = [scan for scan in self._scans.values() if scan.stamp > robot.now - _SCAN_LIFE]
        points, pose = None, None
        if scans:
            points = np.concatenate([scan.points for scan in scans])
            if not robot.localization.paused:
                pose = robot.localization.pose_at(max(scan.stamp for scan in scans))
        return ScanLayer(
            self._map_name,
            _centimetres(points, _SCAN_POINTS),
            pose and (round(pose.x, 3), round(pose.y, 3), round(pose.yaw, 4)),
            robot.config.robot.radius,
        )

    def _points(self, points: Floats | None, most: int) -> PointsLayer:
        return PointsLayer(self._map_name, _centimetres(points, most))

    def _on_view(self, view: detector.View) -> None:
        from ..._vision.landmark_codes import decode

        for sighting in view.sightings:
            if landmark := decode(sighting.text or "", self._map_name or ""):
                self._landmarks.pop(landmark.text, None)
                mount = landmark.mount
                self._landmarks[landmark.text] = (mount.x, mount.y, view.frame.stamp)
                if len(self._landmarks) > MOST_LANDMARKS:
                    del self._landmarks[next(iter(self._landmarks))]

    def _seen_landmarks(self) -> LandmarksLayer | None:
        now = self._robot.now
        seen = [
            SeenLandmark(text, x, y, round(now - stamp, 1))
            for text, (x, y, stamp) in self._landmarks.items()
        ]
        return LandmarksLayer(self._map_name, seen) if seen else None

    def _send_map(self, offset: int) -> None:
        robot, packed = self._robot, self._packed
        if robot.map is None:
            raise WaypostError("The robot has no map.")
        self._packed_until = robot.now + _PACKED_FOR
        if packed and packed.site_map is robot.map:
            self._send_chunk(packed, offset)
        elif not self._packing:
            self._packing = True
            work, then = partial(_pack, robot.map), partial(self._on_packed, offset)
            robot.ports.workers.submit("watch", work, then)

    def _on_packed(self, offset: int, job: Future[_Packed]) -> None:
        self._packing = False
        if error := job.exception():
            self._robot.event("map", f"The map cannot be shown. {error}", "warning")
        else:
            self._packed, self._packed_until = job.result(), self._robot.now + _PACKED_FOR
            self._send_chunk(self._packed, offset)

    def _send_chunk(self, packed: _Packed, offset: int) -> None:
        site_map, data, sha256 = packed
        named = [] if offset else list(site_map.places.items())[:_MOST_PLACES]
        places = {name: (goal.x, goal.y) for name, goal in named}
        part = data[offset : offset + CHUNK]
        chunk = MapChunk(site_map.name, sha256, len(data), offset, part, places)
        self._robot.publish("watch/map", chunk, Delivery.TELEMETRY)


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


def create(robot: Robot) -> Feature:
    return Watching(robot)
