"""Messages that must arrive, held within limits until the broker has acknowledged them."""

from collections import deque
from dataclasses import dataclass

from .._common.ports import Delivery

_MAX_ATTEMPTS = 3
"""Connections that may break while a message is the largest in flight, before it is dropped."""


@dataclass(slots=True)
class QueuedMessage:
    """A message that the broker has yet to acknowledge."""

    topic: str
    payload: bytes
    delivery: Delivery
    attempts: int = 0

    @property
    def retain(self) -> bool:
        return self.delivery is not Delivery.RELIABLE


class Outbox:
    """A queue that drops its oldest when full. Of a retained topic it keeps only the latest."""

    def __init__(self, max_messages: int, max_bytes: int) -> None:
        self._max_messages, self._max_bytes = max_messages, max_bytes
        self._queue: deque[QueuedMessage] = deque()
        self._bytes = 0
        self._retained: dict[str, bytes] = {}
        self._unsent: dict[str, None] = {}

    def __len__(self) -> int:
        return len(self._queue) + len(self._unsent)

    def add(self, topic: str, payload: bytes, delivery: Delivery) -> None:
        if delivery is Delivery.RETAINED:
            self._retained[topic], self._unsent[topic] = payload, None
            return
        self._queue.append(QueuedMessage(topic, payload, delivery))
        self._bytes += len(payload)
        while len(self._queue) > self._max_messages or self._bytes > self._max_bytes:
            self._bytes -= len(self._queue.popleft().payload)

    def take(self) -> QueuedMessage:
        if self._unsent:
            del self._unsent[topic := next(iter(self._unsent))]
            queued = QueuedMessage(topic, self._retained[topic], Delivery.RETAINED)
            if not queued.payload:
                del self._retained[topic]
            return queued
        queued = self._queue.popleft()
        self._bytes -= len(queued.payload)
        return queued

    def restart(self, unacknowledged: list[QueuedMessage]) -> None:
        """The connection is gone. The next gets these again, and every retained value."""
        if unacknowledged:
            # A broker hangs up on a message over its size limit, and would do so for ever.
            max(unacknowledged, key=lambda queued: len(queued.payload)).attempts += 1
        for queued in reversed(unacknowledged):
            if queued.delivery is Delivery.RETAINED:
                self._retained.setdefault(queued.topic, queued.payload)
            elif queued.attempts < _MAX_ATTEMPTS:
                self._queue.appendleft(queued)
                self._bytes += len(queued.payload)
        self._unsent = dict.fromkeys(self._retained)
