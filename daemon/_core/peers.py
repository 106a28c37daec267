"""A robot's line to its peers: who is there, and their messages, newest only."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from msgspec import structs

from ..._common.ports import Delivery, Message, Ports
from ..._common.schema import check_name, parse_json
from ..._common.timing import TokenBucket
from ..._protocol.rides import PeerMessage
from ..._protocol.topic import Topic
from ..._protocol.topics import TABLE
from ..._runtime.clocks import boot_of

N = TypeVar("N", bound=PeerMessage)

_MOST_PEERS = 1024
_MESSAGE_LIMIT = 32 << 10
_RATE = 40
"""Messages a second of one kind from one peer."""
_TOPICS = {topic.message: topic for topic in TABLE if isinstance(topic, Topic)}
_HELLO = b'{"version":1}'


class PeerLink:
    def __init__(self, ports: Ports, name: str) -> None:
        self._bus, self._clock, self._name = ports.bus, ports.clock, name
        self._boot, self._seq = boot_of(ports), 0
        self._members: set[str] = set()
        self._offline: set[str] = set()
        self._endings = [
            self._bus.subscribe("robots/+/ride/hello", self._on_hello),
            self._bus.subscribe("robots/+/online", self._on_online),
        ]
        self._bus.publish(f"robots/{name}/ride/hello", _HELLO, Delivery.RETAINED)

    @property
    def peers(self) -> set[str]:
        """The other robots that can be expected to answer."""
        return self._members - self._offline if self._bus.connected else set()

    def is_offline(self, name: str) -> bool:
        return name in self._offline

    def send(self, note: PeerMessage, to: str | None = None) -> int:
        """Returns its number. Nothing is queued: the next one will be more true."""
        self._seq += 1
        stamped = structs.replace(note, boot=self._boot, seq=self._seq)
        _TOPICS[type(note)].publish(self._bus, stamped, robot=self._name, to=to or "")
        return self._seq

    def listen(self, kind: type[N], then: Callable[[str, N], None], to_all: bool = False) -> None:
        """``then`` gets the sender and the message, unless it has had a later one."""
        latest: dict[str, tuple[str, int, TokenBucket]] = {}

        def hear(message: Message) -> None:
            sender = message.topic.split("/")[1]
            if sender == self._name or message.retained:
                return
            boot, seq, allowance = latest.get(sender) or ("", 0, TokenBucket(_RATE, _RATE))
            if not allowance.take(self._clock()):
                return
            check_name(sender, "a robot's id")
            note = parse_json(message.payload, kind, _MESSAGE_LIMIT)
            if note.boot == boot and note.seq <= seq:
                return
            latest[sender] = note.boot, note.seq, allowance
            if len(latest) > _MOST_PEERS:
                del latest[next(iter(latest))]
            then(sender, note)

        to = "+" if to_all else self._name
        self._endings.append(_TOPICS[kind].subscribe(self._bus, hear, to=to))

    def close(self) -> None:
        self._bus.publish(f"robots/{self._name}/ride/hello", b"", Delivery.RETAINED)
        for end in self._endings:
            end()

    def _on_hello(self, message: Message) -> None:
        self._note(self._members, message, bool(message.payload))

    def _on_online(self, message: Message) -> None:
        self._note(self._offline, message, message.payload == b"false")

    def _note(self, names: set[str], message: Message, belongs: bool) -> None:
        name = message.topic.split("/")[1]
        if not belongs:
            names.discard(name)
        elif name != self._name and len(names) < _MOST_PEERS:
            names.add(name)
