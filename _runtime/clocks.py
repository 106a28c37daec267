"""Other machines' monotonic clocks, estimated over the bus.

A client's address is the root of its topics, such as ``robots/r1`` or ``units/hall``. A peer read
its clock somewhere between our question and its answer, so each exchange bounds the offset from
both sides. The bounds of all exchanges are intersected, and widen with age as crystals drift.
Nothing is assumed of the delays: a slow or asymmetric link gives wide bounds, never wrong ones.
"""

import math
from typing import NamedTuple

from .._common.bounded import BoundedDict
from .._common.ports import Message, Ports
from .._common.timing import Periodic, TokenBucket
from .._protocol.clocks import ClockAnswer, ClockRequest
from .._protocol.topics import CLOCK_ANSWER, CLOCK_ASK


class ClockParams(NamedTuple):
    """Chosen by judgement, and checked on delayed and lossy links by tests/runtime."""

    drift: float = 200e-6
    """The most by which two clocks' rates differ, as a fraction: two crystals of 100 ppm each."""
    good_enough: float = 0.01
    """Seconds of uncertainty below which an estimate is good."""
    periods: tuple[float, float, float] = (0.1, 0.5, 2.0)
    """Seconds between questions: with no estimate, with a loose one and with a good one."""
    fast_questions: int = 20
    """Unanswered questions after which a silent peer is asked at the middle rate."""


_P = ClockParams()
_MAX_PENDING = 64
"""Questions whose answers are still accepted: half a minute's worth from a silent peer."""
_MESSAGE_LIMIT = 512
"""Bytes in a question or answer, several times what one needs."""


class LocalTime(NamedTuple):
    """The true time lies within ``uncertainty`` seconds of ``time``."""

    time: float
    uncertainty: float


def boot_of(ports: Ports) -> str:
    """A name for this run of the process."""
    return f"{ports.seed & 0xFFFFFFFF:08x}"


class Offset:
    """Bounds on a remote clock's lead over the local one."""

    def __init__(self) -> None:
        self._low, self._high, self._as_of = -math.inf, math.inf, 0.0

    def add(self, local_sent: float, remote: float, local_received: float) -> None:
        low = remote - local_received
        high = remote - local_sent + _P.drift * (local_received - local_sent)
        known_low, known_high = self.bounds(local_received)
        # Bounds that do not meet mean that a clock has jumped, as after a suspend.
        if low <= known_high and known_low <= high:
            low, high = max(low, known_low), min(high, known_high)
        self._low, self._high, self._as_of = low, high, local_received

    def bounds(self, now: float) -> tuple[float, float]:
        drift = _P.drift * abs(now - self._as_of)
        return self._low - drift, self._high + drift


class ClockServer:
    """Tells the time to whoever asks, up to 1,000 times a second."""

    def __init__(self, ports: Ports, address: str) -> None:
        self._ports, self._address = ports, address
        self._rate_limit = TokenBucket(1000, 200)
        self.close = CLOCK_ASK.subscribe(ports.bus, self._answer, peer=address)

    def _answer(self, message: Message) -> None:
        now = self._ports.clock()
        if not message.retained and self._rate_limit.take(now):
            question = CLOCK_ASK.parse(message, _MESSAGE_LIMIT)
            asker = CLOCK_ASK.name_in(message, "asker")
            answer = ClockAnswer(question.id, boot_of(self._ports), now)
            CLOCK_ANSWER.publish(self._ports.bus, answer, peer=self._address, asker=asker)


class PeerClock:
    """Follows the clock of a peer that has a ``ClockServer``, for as long as it is ticked."""

    def __init__(self, ports: Ports, address: str, peer: str) -> None:
        self._ports, self._names = ports, {"asker": address, "peer": peer}
        self._offset, self._boot = Offset(), ""
        self._pending = BoundedDict[str, float](_MAX_PENDING)
        self._count = self._unanswered = 0
        self._timer, self._answered = Periodic(), -math.inf
        self._needs_estimate = True
        self.close = CLOCK_ANSWER.subscribe(ports.bus, self._hear, **self._names)
        self.tick()

    def tick(self) -> None:
        now = self._ports.clock()
        low, high = self._offset.bounds(now)
        fast, medium, slow = _P.periods
        if self._needs_estimate:
            period = fast if self._unanswered < _P.fast_questions else medium
        else:
            period = medium if high - low > 2 * _P.good_enough else slow
        if not self._timer.due(now, period):
            return
        self._count, self._unanswered = self._count + 1, self._unanswered + 1
        token = f"{boot_of(self._ports)}-{now:.3f}-{self._count}"
        self._pending[token] = now
        CLOCK_ASK.publish(self._ports.bus, ClockRequest(token), **self._names)

    def to_local(self, boot: str, remote: float) -> LocalTime | None:
        """A reading of the peer's clock on ours. None until that run of the peer has answered."""
        if boot != self._boot:
            self._needs_estimate = True
            return None
        low, high = self._offset.bounds(self._ports.clock())
        return LocalTime(remote - (low + high) / 2, (high - low) / 2)

    def _hear(self, message: Message) -> None:
        answer = CLOCK_ANSWER.parse(message, _MESSAGE_LIMIT)
        if (sent := self._pending.pop(answer.id, None)) is None:
            return
        if answer.boot != self._boot:
            if sent < self._answered:  # A late answer from the peer's previous run.
                return
            self._offset, self._boot = Offset(), answer.boot
        self._offset.add(sent, answer.time, self._ports.clock())
        self._answered, self._unanswered, self._needs_estimate = max(sent, self._answered), 0, False
