"""A robot's line to other robots: who is there, and their messages, newest only."""

from collections.abc import Callable
from typing import TypeVar

from msgspec import structs

from ..._common.bounded import BoundedDict
from ..._common.ports import Message, Ports
from ..._common.schema import check_name
from ..._common.timing import TokenBucket
from ..._protocol import topics
from ..._protocol.rides import Hello, PeerMessage
from ..._protocol.topic import Topic
from ..._runtime.clocks import boot_of
from .feature import Feature

M = TypeVar("M", bound=PeerMessage)

_MOST_PEERS = 1024
"""More than any site has. It bounds what a faulty sender can make a robot remember."""
_MESSAGE_LIMIT = 32 << 10
"""Bytes: about twice a message with the longest path."""
_RATE = 40
"""Messages a second of one kind from one peer: two for each tick."""


class PeerLink(Feature):
    """Shared by the features that talk to other robots."""

    def __init__(self, ports: Ports, name: str) -> None:
        self._bus, self._clock, self.name, self.boot = ports.bus, ports.clock, name, boot_of(ports)
        self._seq = 0
        self._members: set[str] = set()
        self._offline: set[str] = set()
        self._endings = [
            topics.RIDE_HELLO.subscribe(self._bus, self._on_hello),
            topics.ONLINE.subscribe(self._bus, self._on_online),
        ]
        topics.RIDE_HELLO.publish(self._bus, Hello(), robot=name)

    @property
    def peers(self) -> set[str]:
        """The other robots that can be expected to answer."""
        return self._members - self._offline if self._bus.connected else set()

    def is_offline(self, name: str) -> bool:
        return name in self._offline

    def send(self, topic: Topic[M], message: M, to: str = "") -> None:
        """Nothing is queued while the link is down, as the next message will be newer."""
        self._seq += 1
        stamped = structs.replace(message, boot=self.boot, seq=self._seq)
        topic.publish(self._bus, stamped, robot=self.name, to=to)

    def listen(self, topic: Topic[M], then: Callable[[str, M], None]) -> None:
        """``then`` gets the sender and the message, unless it has had a later one."""
        latest = BoundedDict[str, tuple[str, int, TokenBucket]](_MOST_PEERS)

        def hear(message: Message) -> None:
            sender = topic.name_in(message, "robot")
            if sender == self.name or message.retained:
                return
            boot, seq, allowance = latest.get(sender) or ("", 0, TokenBucket(_RATE, _RATE))
            if not allowance.take(self._clock()):
                return
            check_name(sender, "a robot's id")
            said = topic.parse(message, _MESSAGE_LIMIT)
            if said.boot != boot or said.seq > seq:
                latest[sender] = said.boot, said.seq, allowance
                then(sender, said)

        self._endings.append(topic.subscribe(self._bus, hear, to=self.name))

    def close(self) -> None:
        topics.RIDE_HELLO.publish(self._bus, None, robot=self.name)
        for end in self._endings:
            end()

    def _on_hello(self, message: Message) -> None:
        name = topics.RIDE_HELLO.name_in(message, "robot")
        self._note(self._members, name, bool(message.payload))

    def _on_online(self, message: Message) -> None:
        name = topics.ONLINE.name_in(message, "robot")
        self._note(self._offline, name, message.payload == b"false")

    def _note(self, names: set[str], name: str, belongs: bool) -> None:
        if not belongs:
            names.discard(name)
        elif name != self.name and len(names) < _MOST_PEERS:
            names.add(name)
