"""A broker on virtual time, as unreliable as you like."""

from __future__ import annotations

import heapq
import itertools
import random
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from .._common.ports import Bus, Delivery, Handler, Message
from .._protocol.topics import COMMAND
from .._runtime.dispatch import Dispatcher, matches
from .._runtime.outbox import Outbox

Will = tuple[str, bytes]


class Link(Bus, Protocol):
    """A client's connection, which the simulator can also cut."""

    def hang_up(self, politely: bool) -> None: ...


class Network(Protocol):
    """What a simulated site needs of a broker, virtual or real."""

    def connect(self, name: str, will: Will | None) -> Link: ...

    def advance(self, now: float) -> None:
        """Deliver what arrives up to this time."""


@dataclass
class Faults:
    """Shares of the messages whose topics match. Retained messages are only ever delayed."""

    loss: float = 0.0
    duplication: float = 0.0
    reordering: float = 0.0
    """These are held back by up to ``holdup`` seconds, so that later ones overtake them."""
    holdup: float = 0.5
    delay: float = 0.01
    topics: str = "#"


class VirtualNetwork:
    """Routes and retains messages as a broker does, with the ``faults`` that are set."""

    def __init__(self, seed: int = 0) -> None:
        self.faults = Faults()
        self.up = True
        self.retained: dict[str, bytes] = {}
        self.taps: list[Callable[[str, Message], None]] = []
        """Each is shown every message that reaches the broker, with the sender's name."""
        self.links: list[VirtualLink] = []
        self._random = random.Random(seed)
        self._now = 0.0
        self._due: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()

    def connect(self, name: str, will: Will | None = None) -> VirtualLink:
        self.links.append(VirtualLink(self, name, will))
        return self.links[-1]

    def advance(self, now: float) -> None:
        for link in self.links:
            link.attend()
        while self._due and self._due[0][0] <= now:
            self._now, _, deliver = heapq.heappop(self._due)
            deliver()
        self._now = now

    def later(self, seconds: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._due, (self._now + seconds, next(self._order), action))

    def route(self, sender: str, topic: str, payload: bytes, retain: bool) -> None:
        if retain:
            self.retained[topic] = payload
            if not payload:
                del self.retained[topic]
        message = Message(topic, payload, retaining=retain and matches(COMMAND.at(), topic))
        for tap in self.taps:
            tap(sender, message)
        groups: dict[tuple[str, str] | VirtualLink, list[VirtualLink]] = {}
        for link in self.links:
            for pattern, share in link.router.shares.items() if link.connected else ():
                if matches(pattern, topic):
                    groups.setdefault((share, pattern) if share else link, []).append(link)
                    break
        for members in groups.values():
            receiver = self._random.choice(members) if len(members) > 1 else members[0]
            for delay in self._delays(topic, retain):
                self.later(delay, partial(receiver.receive, message))

    def _delays(self, topic: str, retain: bool) -> list[float]:
        faults, chance = self.faults, self._random.random
        if not matches(faults.topics, topic):
            return [Faults.delay]
        if retain:
            return [faults.delay]
        copies = 0 if chance() < faults.loss else 1 + (chance() < faults.duplication)
        return [
            faults.delay + (chance() < faults.reordering) * chance() * faults.holdup
            for _ in range(copies)
        ]


class VirtualLink:
    """A ``Bus`` on a ``VirtualNetwork``, with the same outbox as the real one."""

    def __init__(self, network: VirtualNetwork, name: str, will: Will | None) -> None:
        self.name, self.router = name, Dispatcher()
        self.up = True
        """Clear it to take this client out of range."""
        self.connected = network.up
        self.refusals: dict[str, str] = {}
        self._network, self._will = network, will
        self._outbox = Outbox(1000, 64 << 20)

    def publish(self, topic: str, payload: bytes, delivery: Delivery = Delivery.RELIABLE) -> None:
        if "+" in topic or "#" in topic:
            raise ValueError(f"cannot publish to the pattern {topic!r}")
        if delivery is not Delivery.TELEMETRY:
            self._outbox.add(topic, payload, delivery)
            self._flush()
        elif self.connected:
            self._network.route(self.name, topic, payload, False)

    def republish(self) -> None:
        self._outbox.restart([])
        self._flush()

    def subscribe(self, pattern: str, handler: Handler, share: str = "") -> Callable[[], None]:
        def unsubscribe() -> None:
            self.router.remove(pattern, handler)

        self.router.add(pattern, handler, share)
        self._replay(pattern)
        return unsubscribe

    def receive(self, message: Message) -> None:
        if self.connected:
            self.router.dispatch(message)

    def attend(self) -> None:
        """Notice that the link has come or gone."""
        if self.connected == (self.up and self._network.up):
            return
        self.connected = not self.connected
        if self.connected:
            for pattern in self.router.shares:
                self._replay(pattern)
            self.republish()
        elif self._will:
            self._network.route(self.name, *self._will, True)

    def hang_up(self, politely: bool) -> None:
        if self.connected and self._will and not politely:
            self._network.route(self.name, *self._will, True)
        self.connected = False
        self._network.links = [link for link in self._network.links if link is not self]

    def _flush(self) -> None:
        while self.connected and len(self._outbox):
            letter = self._outbox.take()
            self._network.route(self.name, letter.topic, letter.payload, letter.retain)

    def _replay(self, pattern: str) -> None:
        for topic, payload in self._network.retained.items():
            if matches(pattern, topic):
                message = Message(topic, payload, True)
                self._network.later(self._network.faults.delay, partial(self.receive, message))
