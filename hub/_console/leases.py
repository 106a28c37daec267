"""Keeps up the robots' leases on the heavy layers that some page is showing."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from ..._common.ports import Message, Ports
from ..._protocol.topic import Topic
from ..._protocol.topics import WATCH_LANDMARKS, WATCH_OBSTACLES, WATCH_PATH, WATCH_SCAN
from ..._protocol.watch import Layer
from .changes import ChangeFeed
from .fleet import Fleet

_LEASE, _RENEWAL = 5.0, 2.0
"""Seconds that a lease lasts, and between its renewals, so that one lost renewal is no gap."""
_MAX_LANDMARKS = 4096
"""Landmarks remembered in all, which bounds what a new page is sent."""

HEAVY: dict[Layer, Topic[Any]] = {
    "scan": WATCH_SCAN,
    "path": WATCH_PATH,
    "obstacles": WATCH_OBSTACLES,
}
"""Sent only to the pages that wish for them. Landmarks are few, and are remembered for all."""


class Leases:
    """Asks robots for the layers that pages want, and posts those that arrive."""

    def __init__(self, ports: Ports, fleet: Fleet, changes: ChangeFeed) -> None:
        self._ports, self._fleet, self._changes = ports, fleet, changes
        self.held: dict[str, tuple[frozenset[Layer], float]] = {}
        """By robot: the layers, and when they were last asked for."""
        self._landmarks: dict[str, None] = {}
        for layer, topic in HEAVY.items():
            topic.subscribe(ports.bus, partial(self._hear, layer))
        WATCH_LANDMARKS.subscribe(ports.bus, self._hear_landmarks)

    def keep(self, wishes: Iterable[Mapping[str, frozenset[Layer]]]) -> None:
        wanted: dict[str, frozenset[Layer]] = {}
        for wish in wishes if self._ports.bus.connected else ():
            for name, layers in wish.items():
                if layers and self._fleet.view(name).online:
                    wanted[name] = wanted.get(name, layers) | layers
        for name in self.held.keys() - wanted.keys():
            del self.held[name]
            for layer in HEAVY:
                self._changes.post(layer, name, None)
        now = self._ports.clock()
        for name, layers in wanted.items():
            held = self.held.get(name)
            if not held or not layers <= held[0] or now >= held[1] + _RENEWAL:
                self.held[name] = (layers, now)
                self._fleet.send_once(name, "watch", layers=sorted(layers), seconds=_LEASE)

    def _hear(self, layer: Layer, message: Message) -> None:
        if (name := HEAVY[layer].name_in(message, "robot")) in self.held:
            self._changes.post(layer, name, HEAVY[layer].parse(message))

    def _hear_landmarks(self, message: Message) -> None:
        name = WATCH_LANDMARKS.name_in(message, "robot")
        if name not in self.held or not (state := self._fleet.records.get(name)):
            return
        layer, now = WATCH_LANDMARKS.parse(message), self._ports.clock()
        building = state.state and state.state.building
        for seen in layer.landmarks:
            key = f"{building}/{layer.map}/{seen.text}"
            if key in self._landmarks and seen.age > _RENEWAL:
                continue
            self._landmarks[key] = None
            where = {"building": building, "map": layer.map, "x": seen.x, "y": seen.y}
            sighting = {"text": seen.text, "robot": name, "seen": now - seen.age}
            self._changes.post("landmark", key, where | sighting)
            if len(self._landmarks) > _MAX_LANDMARKS:
                del self._landmarks[oldest := next(iter(self._landmarks))]
                self._changes.post("landmark", oldest, None)
