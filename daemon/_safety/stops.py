"""Keeps a latched stop until the release that is meant for it, whatever restarts meanwhile."""

from collections.abc import Callable
from typing import Literal

from msgspec import Struct

from ..._common.errors import Code, WaypostError
from ..._common.ports import Bus, Message
from ..._protocol import topics
from ..._protocol.commands import Clock, Estop, Release, RetainedEstop
from ..._protocol.robot import UnsavedStop
from ..._protocol.topic import encode
from .._config.config import Config
from .._core.store import StateStore
from .gate import Gate

_SITE_STOPS_KEPT = 64
"""Our tools leave one at the broker. Any that is forgotten only stops the robot again."""


class SavedStop(Struct, frozen=True):
    """``stop.json`` in the state folder."""

    reason: str | None
    site_stops: tuple[str, ...] = ()
    """The stops of all robots that this one has obeyed, and may since have been released from."""
    version: Literal[1] = 1


class Stops:
    """``halt`` ends the robot's task, with a reason."""

    def __init__(
        self,
        bus: Bus,
        clock: Callable[[], Clock],
        config: Config,
        gate: Gate,
        store: StateStore,
        halt: Callable[[str], None],
    ) -> None:
        self._bus, self._gate, self._store, self._halt = bus, gate, store, halt
        self._clock, self._boot = clock, clock().boot
        self._prefix, self._name = config.mqtt.prefix, config.robot.id
        self._latest = (0, clock())
        self._unsaved = UnsavedStop(self._boot)
        self._at_broker = False
        unreadable = SavedStop("The record of whether the robot was stopped is unreadable.")
        self._saved = store.load("stop", SavedStop, unreadable) or SavedStop(None)
        self._site_stops = self._saved.site_stops
        if self._saved.reason:
            gate.latch(self._saved.reason)
        if not store.save_now("stop", self._saved):
            gate.latch("The state folder cannot be written, so a stop may have been lost.")
        topics.SITE_STOP.subscribe(bus, self._on_site_stop)
        topics.UNSAVED_STOP.subscribe(bus, self._on_unsaved_stop, robot=self._name)

    @property
    def stop_id(self) -> str:
        """Changes with every stop, and with a restart, which may have lost count of one."""
        return f"{self._boot}-{self._gate.stops}"

    @property
    def stopped_at(self) -> Clock | None:
        return self._latest[1] if self._gate.latched else None

    def estop(self, command: Estop) -> None:
        if isinstance(command, RetainedEstop):
            self._stop(
                "A retained emergency stop stops the robot at every connection. Clear it: "
                f"`mosquitto_pub -r -n -t {self._prefix}/{topics.COMMAND.at(robot=self._name)}`."
            )
        else:
            self._stop("An operator sent an emergency stop.")

    def release(self, command: Release) -> None:
        if self._gate.latched and command.stop_id not in (None, self.stop_id):
            self._bus.republish()  # A bridge can put an old state back, which senders then quote.
            raise WaypostError(
                "The robot was stopped again, or restarted, after the sender of this release last "
                "saw it. Release it again if that is safe.",
                Code.STALE_RELEASE,
            )
        self._gate.release()
        self.save()

    def save(self) -> None:
        """Until a stop is on disk the broker holds it, in case it never gets there."""
        if self._gate.stops != self._latest[0]:
            self._latest = (self._gate.stops, self._clock())
        if (record := SavedStop(self._gate.latched, self._site_stops)) != self._saved:
            self._saved = record
            self._store.save("stop", record)
        unsaved = record.reason is not None and not self._store.is_saved("stop")
        if unsaved != self._at_broker:
            self._at_broker = unsaved
            topics.UNSAVED_STOP.publish(
                self._bus, self._unsaved if unsaved else None, robot=self._name
            )

    def _stop(self, reason: str) -> None:
        self._gate.latch(reason)
        self.save()
        self._halt(reason)

    def _on_site_stop(self, message: Message) -> None:
        if not message.payload:
            return
        try:
            name = topics.SITE_STOP.parse(message).id
        except WaypostError:
            # Without such an id, a replay cannot be told from a button that was pressed again.
            topic = f"{self._prefix}/{message.topic[:200]}"
            self._stop(f"A message on {topic} stops all robots, until it is cleared.")
            return
        if name not in self._site_stops:
            self._site_stops = (*self._site_stops, name)[-_SITE_STOPS_KEPT:]
            self._stop("An operator sent an emergency stop to all robots.")

    def _on_unsaved_stop(self, message: Message) -> None:
        if message.payload and message.retained:
            self._at_broker = True
            if message.payload != encode(self._unsaved):
                self._stop("The robot was stopped before it restarted, and could not save that.")
