"""The operator's side of a stop of all robots, which the broker holds for those that come later.

Each stop is a retained message on a topic of its own. So a release, however late it arrives,
can clear only the stops that its sender knew.
"""

import math
import random

from .._core.messages import SITE_STOPS, SiteStop, encode
from .._ports import Delivery, Message, Ports

_MOST = 256
"""Stops kept track of. Ours replace one another, so only a faulty client makes more than a few."""


class SiteStops:
    def __init__(self, ports: Ports, chance: random.Random) -> None:
        self._ports, self._random = ports, chance
        self._newest: tuple[str, float] | None = None
        self._connected = self._was_away = False
        self.standing: dict[str, float] = {}
        """The topics of those that the broker holds, each with when it became known here."""
        ports.bus.subscribe(SITE_STOPS, self._hear)

    def stop(self) -> None:
        topic = SITE_STOPS.replace("+", f"{self._random.getrandbits(48):012x}")
        self._newest = (topic, self._ports.clock())
        self._ports.bus.publish(topic, encode(SiteStop()), Delivery.STORED)

    def lift(self, seen: float) -> None:
        """Clear the stops that were known at that time. It releases no robot that heard them."""
        for topic in [topic for topic, since in self.standing.items() if since <= seen]:
            self._ports.bus.publish(topic, b"", Delivery.STORED)

    def trouble(self, op: str, sent: float) -> str | None:
        """What the broker has yet to do for a command that was sent to all robots at that time."""
        if op == "release" and self.standing:
            return "A stop of all robots still holds at the broker."
        if op == "estop" and not any(since >= sent for since in self.standing.values()):
            return (
                "The broker does not hold the stop for robots that connect later. Let this login "
                f"read and write `{SITE_STOPS}`, as `waypost site refresh` does."
            )
        return None

    def tick(self) -> None:
        if self._connected and not self._ports.bus.connected:
            self.standing.clear()  # The broker tells them again, if it still has them.
            self._was_away = True
        self._connected = self._ports.bus.connected

    def _hear(self, message: Message) -> None:
        if not message.payload:
            self.standing.pop(message.topic, None)
            return
        if self._newest and self._newest[0] == message.topic:
            self.lift(self._newest[1])  # It takes the place of earlier ones, lest they pile up.
            self._newest = None
        if len(self.standing) < _MOST:
            from_the_start = message.retained and not self._was_away
            self.standing[message.topic] = -math.inf if from_the_start else self._ports.clock()
