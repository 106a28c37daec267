"""The operator's side of a stop of all robots, which the broker holds for those that come later.

Each stop is a retained message on a topic of its own. So a release, however late it arrives,
can clear only the stops that its sender knew.
"""

import random

from .._common.ports import Message, Ports
from .._protocol.robot import SiteStop
from .._protocol.topics import SITE_STOP

_MAX_STOPS = 256
"""Stops kept track of. Ours replace one another, so only a faulty client makes more than a few."""


class SiteStops:
    """Sets and clears stops of all robots, and knows which ones the broker holds."""

    def __init__(self, ports: Ports, rng: random.Random) -> None:
        self._ports, self._random = ports, rng
        self._newest: str | None = None
        self._earlier: set[str] = set()
        self.standing: dict[str, float] = {}
        """The topics of those that the broker holds, each with when it became known here."""
        SITE_STOP.subscribe(ports.bus, self._hear)

    def stop(self) -> None:
        stop = SiteStop(f"{self._random.getrandbits(48):012x}", version=1)
        self._newest = SITE_STOP.at(name=stop.id)
        self._earlier = set(self.standing)
        SITE_STOP.publish(self._ports.bus, stop, name=stop.id)

    def lift(self, seen: float) -> None:
        """Clear the stops that were known at that time. It releases no robot that heard them."""
        self._clear([topic for topic, since in self.standing.items() if since <= seen])

    def trouble(self, op: str) -> str | None:
        """What the broker has yet to do for the latest such command to all robots."""
        if op == "release" and self.standing:
            return "A stop of all robots still holds at the broker."
        if op == "estop" and (self._newest or not self.standing):
            return (
                "The broker does not hold the stop for robots that connect later. Let this login "
                f"read and write `{SITE_STOP.at()}`, as `waypost site refresh` does."
            )
        return None

    def tick(self) -> None:
        if not self._ports.bus.connected:
            self.standing.clear()  # The broker replays those that it still has.

    def _hear(self, message: Message) -> None:
        if not message.payload:
            self.standing.pop(message.topic, None)
            return
        if message.topic == self._newest:
            # Our new stop is stored, so earlier ones can go. They would otherwise pile up.
            self._clear(sorted(self._earlier & self.standing.keys() - {message.topic}))
            self._newest = None
        elif message.retained and self._newest:
            self._earlier.add(message.topic)
        if len(self.standing) < _MAX_STOPS:
            self.standing[message.topic] = self._ports.clock()

    def _clear(self, topics: list[str]) -> None:
        for topic in topics:
            self._ports.bus.publish(topic, b"", SITE_STOP.delivery)
