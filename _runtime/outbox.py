"""Messages that must arrive, held within limits until the broker has acknowledged them."""

from collections import deque
from dataclasses import dataclass

from .._common.ports import Delivery

_MAX_ATTEMPTS = 3


@dataclass(slots=True)
class Letter:
    topic: str
    payload: bytes
    delivery: Delivery
    attempts: int = 0

    @property
    def retain(self) -> bool:
        return self.delivery is not Delivery.RELIABLE


class Outbox:
    """When it is full, the oldest messages make room. Of a retained topic, the latest waits."""

    def __init__(self, max_messages: int, max_bytes: int) -> None:
        self._max_messages, self._max_bytes = max_messages, max_bytes
        self._queue: deque[Letter] = deque()
        self._bytes = 0
        self._retained: dict[str, bytes] = {}
        self._unsent: dict[str, None] = {}
        self.dropped = 0

    def __len__(self) -> int:
        return len(self._queue) + len(self._unsent)

    def add(self, topic: str, payload: bytes, delivery: Delivery) -> None:
        if delivery is Delivery.RETAINED:
            self._retained[topic], self._unsent[topic] = payload, None
            return
        self._queue.append(Letter(topic, payload, delivery))
        self._bytes += len(payload)
        while len(self._queue) > self._max_messages or self._bytes > self._max_bytes:
            self._bytes -= len(self._queue.popleft().payload)
            self.dropped += 1

    def take(self) -> Letter:
        if self._unsent:
            del self._unsent[topic := next(iter(self._unsent))]
            letter = Letter(topic, self._retained[topic], Delivery.RETAINED)
            if not letter.payload:
                del self._retained[topic]
            return letter
        letter = self._queue.popleft()
        self._bytes -= len(letter.payload)
        return letter

    def restart(self, unacknowledged: list[Letter]) -> None:
        """The connection is gone. The next gets these again, and every retained value."""
        if unacknowledged:
            # A broker hangs up on a message over its size limit, and would do so for ever.
            max(unacknowledged, key=lambda letter: len(letter.payload)).attempts += 1
        for letter in reversed(unacknowledged):
            if letter.delivery is Delivery.RETAINED:
                self._retained.setdefault(letter.topic, letter.payload)
            elif letter.attempts < _MAX_ATTEMPTS:
                self._queue.appendleft(letter)
                self._bytes += len(letter.payload)
            else:
                self.dropped += 1
        self._unsent = dict.fromkeys(self._retained)
