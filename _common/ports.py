"""All that a robot, hub or unit may touch outside itself.

The process hands in real ones and the simulator virtual ones. Every callback runs on the one
thread that also ticks the service, so services need no locks.
"""

import enum
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

T = TypeVar("T")

TICK = 0.05
"""Seconds from one tick of a service to the next."""


class Message(NamedTuple):
    """A message as it arrives. ``topic`` is relative to the prefix."""

    topic: str
    payload: bytes
    retained: bool = False
    """The broker had stored it, and replays it for a new subscription."""
    retaining: bool = False
    """It was sent just now, for the broker to store. Only commands show this, and on MQTT 5."""

    @property
    def has_retain_flag(self) -> bool:
        return self.retained or self.retaining


Handler = Callable[[Message], None]


class Delivery(enum.Enum):
    """How hard the bus tries to deliver a message, and whether the broker keeps it."""

    TELEMETRY = enum.auto()
    """At most once, and the first to be dropped when the link is down or slow."""
    RELIABLE = enum.auto()
    """At least once; kept in a bounded queue while the link is down."""
    RETAINED = enum.auto()
    """The topic's current value, sent again on every connection. An empty one clears it."""
    STORED = enum.auto()
    """Reliable, and then left to the broker to retain: for a value that others may clear."""


class Bus(Protocol):
    """Publish and subscribe. Topics are relative to the configured prefix."""

    @property
    def connected(self) -> bool: ...

    @property
    def refusals(self) -> Mapping[str, str]:
        """A sentence for each pattern that the broker has refused. Not every broker tells."""

    def publish(self, topic: str, payload: bytes, delivery: Delivery = Delivery.RELIABLE) -> None:
        """Never blocks."""

    def republish(self) -> None:
        """Send every ``RETAINED`` value again, as somebody else has written over them."""

    def subscribe(self, pattern: str, handler: Handler, share: str = "") -> Callable[[], None]:
        """Returns what ends the subscription. Of those with one ``share``, one gets a message.

        A ``WaypostError`` from the handler drops that message, with a line in the log.
        """


class Workers(Protocol):
    """Slow work, done beside the control loop. Each lane does its jobs one by one, in order."""

    def submit(
        self, lane: str, work: Callable[[], T], then: Callable[[Future[T]], None] | None = None
    ) -> Future[T]:
        """The future is settled, and ``then`` called, on the loop. A full lane fails the job."""

    def busy(self, lane: str) -> bool: ...


class InlineWorkers:
    """Does each job at once, for replay."""

    def submit(
        self, lane: str, work: Callable[[], T], then: Callable[[Future[T]], None] | None = None
    ) -> Future[T]:
        future: Future[T] = Future()
        attempt(work, future, then)()
        return future

    def busy(self, lane: str) -> bool:
        return False


def attempt(
    work: Callable[[], T], future: Future[T], then: Callable[[Future[T]], None] | None
) -> Callable[[], None]:
    """Do a job now, and return what hands over its outcome."""
    try:
        settle = partial(future.set_result, work())
    except Exception as error:  # noqa: BLE001 (whoever reads the future gets it)
        settle = partial(future.set_exception, error)

    def hand_over() -> None:
        if future.cancelled():
            return
        settle()
        if then:
            then(future)

    return hand_over


@dataclass(frozen=True, slots=True)
class Ports:
    """What a service is handed: its bus, workers, clocks and randomness."""

    bus: Bus
    workers: Workers
    clock: Callable[[], float]
    """Monotonic seconds. Its zero differs from one machine to the next."""
    wall_clock: Callable[[], float]
    """Unix time, for people to read. It may be wrong and may jump: decide nothing by it."""
    seed: int
    """For all randomness; different at each start of a real process."""


class Service(Protocol):
    """What a process or the simulator runs. It reacts to messages and is ticked at 20 Hz."""

    def tick(self) -> None: ...

    def close(self) -> None: ...
