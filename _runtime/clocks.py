"""Other machines' monotonic clocks, estimated over the bus.

A client's address is the root of its topics, such as ``robots/r1`` or ``units/hall``. A peer read
its clock somewhere between our question and its answer, so each exchange bounds the offset from
both sides. The bounds of all exchanges are intersected, and widen with age as crystals drift.
Nothing is assumed of the delays: a slow or lopsided link gives wide bounds, never wrong ones.
"""

import math
from typing import NamedTuple

from .._common.ports import Message, Ports
from .._common.timing import TokenBucket
from .._protocol.clocks import ClockAnswer, ClockRequest
from .._protocol.topics import CLOCK_ANSWER, CLOCK_ASK

_DRIFT = 200e-6
_GOOD_ENOUGH = 0.01
# Seconds between questions: with no estimate, with a loose one, and with a good one.
_EAGER, _KEEN, _RELAXED = 0.1, 0.5, 2.0
_EAGER_QUESTIONS = 20
_MOST_PENDING = 64
_MESSAGE_LIMIT = 512


class LocalTime(NamedTuple):
    """The true time lies within ``uncertainty`` seconds of ``time``."""

    time: float
    uncertainty: float


def boot_of(ports: Ports) -> str:
    return f"{ports.seed & 0xFFFFFFFF:08x}"


class Offset:
    """Bounds on a remote clock's lead over the local one."""

    def __init__(self) -> None:
        self._low, self._high, self._as_of = -math.inf, math.inf, 0.0

    def add(self, local_sent: float, remote: float, local_received: float) -> None:
        low = remote - local_received
        high = remote - local_sent + _DRIFT * (local_received - local_sent)
        known_low, known_high = self.bounds(local_received)
        # Bounds that do not meet mean that a clock has jumped, as after a suspend.
        if low <= known_high and known_low <= high:
            low, high = max(low, known_low), min(high, known_high)
        self._low, self._high, self._as_of = low, high, local_received

    def bounds(self, now: float) -> tuple[float, float]:
        drift = _DRIFT * abs(now - self._as_of)
        return self._low - drift, self._high + drift


class ClockServer:
    """Tells the time to whoever asks, up to 1,000 times a second."""

    def __init__(self, ports: Ports, address: str) -> None:
        self._ports, self._address = ports, address
        self._allowance = TokenBucket(1000, 200)
        self.close = CLOCK_ASK.subscribe(ports.bus, self._answer, peer=address)

    def _answer(self, message: Message) -> None:
        now = self._ports.clock()
        if not message.retained and self._allowance.take(now):
            question = CLOCK_ASK.parse(message, _MESSAGE_LIMIT)
            asker = CLOCK_ASK.name_in(message, "asker")
            answer = ClockAnswer(question.id, boot_of(self._ports), now)
            CLOCK_ANSWER.publish(self._ports.bus, answer, peer=self._address, asker=asker)


class PeerClock:
    """Follows the clock of a peer that has a ``ClockServer``, for as long as it is ticked."""

    def __init__(self, ports: Ports, address: str, peer: str) -> None:
        self._ports, self._names = ports, {"asker": address, "peer": peer}
        self._offset, self._boot = Offset(), ""
        self._pending: dict[str, float] = {}
        self._count = self._unanswered = 0
        self._asked = self._answered = -math.inf
        self._in_doubt = True
        self.close = CLOCK_ANSWER.subscribe(ports.bus, self._hear, **self._names)
        self.tick()

    def tick(self) -> None:
        now = self._ports.clock()
        low, high = self._offset.bounds(now)
        if self._in_doubt:
            pause = _EAGER if self._unanswered < _EAGER_QUESTIONS else _KEEN
        else:
            pause = _KEEN if high - low > 2 * _GOOD_ENOUGH else _RELAXED
        if now - self._asked < pause - 1e-6:
            return
        self._asked, self._count, self._unanswered = now, self._count + 1, self._unanswered + 1
        token = f"{boot_of(self._ports)}-{now:.3f}-{self._count}"
        self._pending[token] = now
        if len(self._pending) > _MOST_PENDING:
            del self._pending[next(iter(self._pending))]
        CLOCK_ASK.publish(self._ports.bus, ClockRequest(token), **self._names)

    def to_local(self, boot: str, remote: float) -> LocalTime | None:
        """A reading of the peer's clock on ours. None until that run of the peer has answered."""
        if boot != self._boot:
            self._in_doubt = True
            return None
        low, high = self._offset.bounds(self._ports.clock())
        return LocalTime(remote - (low + high) / 2, (high - low) / 2)

    def _hear(self, message: Message) -> None:
        answer = CLOCK_ANSWER.parse(message, _MESSAGE_LIMIT)
        if (sent := self._pending.pop(answer.id, None)) is None:
            return
        if answer.boot != self._boot:
            if sent < self._answered:  # A straggler from the peer's previous run.
                return
            self._offset, self._boot = Offset(), answer.boot
        self._offset.add(sent, answer.time, self._ports.clock())
        self._answered, self._unanswered, self._in_doubt = max(sent, self._answered), 0, False
