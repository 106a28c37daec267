"""A quadrature encoder on a simulated wheel, behind a stand-in for gpiod's ``LineRequest``."""

from collections import deque
from collections.abc import Sequence

from gpiod import EdgeEvent
from gpiod.line import Value

from ._body import Body


class EncoderPins:
    """The two GPIO lines of one wheel's encoder, with the kernel's queue of edges."""

    def __init__(
        self, body: Body, wheel: int, per_metre: float, pins: tuple[int, int], queue: int
    ) -> None:
        """``wheel`` is 0 for the left. Like the kernel's, a full queue drops its oldest edge."""
        self.released = False
        self._body, self._wheel, self._per_metre, self._pins = body, wheel, per_metre, pins
        self._count, self._sequence = self._position(), 0
        self._events: deque[EdgeEvent] = deque(maxlen=queue)

    def get_values(self, pins: Sequence[int]) -> list[Value]:
        return [Value(self._level(self._pins.index(pin))) for pin in pins]

    def wait_edge_events(self, timeout: float) -> bool:
        while distance := self._position() - self._count:
            before = self._level(0)
            self._count += 1 if distance > 0 else -1
            self._sequence += 1
            line = int(self._level(0) == before)
            kind = EdgeEvent.Type.RISING_EDGE if self._level(line) else EdgeEvent.Type.FALLING_EDGE
            self._events.append(EdgeEvent(kind.value, 0, self._pins[line], self._sequence, 0))
        return bool(self._events)

    def read_edge_events(self, limit: int) -> list[EdgeEvent]:
        if not self._events:
            raise RuntimeError("the real call would block")
        return [self._events.popleft() for _ in range(min(limit, len(self._events)))]

    def release(self) -> None:
        self.released = True

    def _position(self) -> int:
        return round(self._body.wheels[self._wheel] * self._per_metre)

    def _level(self, line: int) -> int:
        return (self._count + 1 - line) >> 1 & 1
