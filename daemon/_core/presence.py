"""A robot's standing at the broker: that it is online, can hear, and is alone under its id."""

import math

from ..._common.ports import Delivery, Handler, Message, Ports
from ..._common.timing import Periodic, TokenBucket
from ..._protocol import topics
from ..._protocol.robot import REJOIN_TIME, IdClaim
from ..._runtime.clocks import boot_of

_CLAIM_ALONE, _CLAIM_IN_DOUBT = 10.0, 0.5
"""Seconds between claims. The first is only for twins that meet when a bridge returns."""
_NEWCOMER = 2.0
"""Seconds after connecting in which it claims often, in case one claim is lost."""
_RIVAL_LIFE = 5.0
"""Seconds of silence, ten claims' worth, after which another claimant is taken to have gone."""
_MOST_RIVALS = 32
"""It bounds the size of a claim, which lists them."""
_PROBE = b'{"id":"hearing-check","op":"ping"}'
_PROBE_PERIOD = 2.0
"""Seconds between pings to itself, so that two can be lost before it counts as deaf."""
_QUIET = 60.0
"""Seconds without a command after which it checks again, in case the access list has changed."""
_DEAF_AT_FIRST, _DEAF_LATER = 5.0, 25.0
"""Seconds without an echo. A link that has died takes up to 20 to show as that."""


class Presence:
    """Notices a robot with the same id, and a broker that passes no commands on."""

    def __init__(self, ports: Ports, name: str, prefix: str) -> None:
        self._bus, self._clock, self._boot = ports.bus, ports.clock, boot_of(ports)
        self._name, self._prefix, self._commands = name, prefix, topics.COMMAND.at(robot=name)
        self._rivals: dict[str, float] = {}
        self._claims, self._probes = Periodic(), Periodic(_PROBE_PERIOD)
        self._twin_heard = -math.inf
        self._connected_at: float | None = None
        self._doubt_at = self._deaf_at = math.inf
        self._assertions = TokenBucket(1, 5)
        self._denied = False

    def listen(self, deliver: Handler) -> None:
        """``deliver`` gets the robot's commands."""

        def on_command(message: Message) -> None:
            self._doubt_at = self._clock() + _QUIET
            self._deaf_at = self._doubt_at + _DEAF_LATER
            if message.payload != _PROBE:
                deliver(message)

        topics.ID_CLAIM.subscribe(self._bus, self._on_claim, robot=self._name)
        topics.ONLINE.subscribe(self._bus, self._on_online, robot=self._name)
        self._bus.subscribe(self._commands, on_command)

    @property
    def rejoining(self) -> bool:
        return self._connected_at is None or self._clock() < self._connected_at + REJOIN_TIME

    @property
    def duplicate_id(self) -> str | None:
        if self._clock() > self._twin_heard + _RIVAL_LIFE:
            return None
        return f"Another robot also has the id {self._name}. Give each its own `robot.id`."

    @property
    def deafness(self) -> str | None:
        refusals, topic = self._bus.refusals, self._commands
        if refusals:
            return refusals.get(topic) or next(iter(refusals.values()))
        # Mosquitto grants a forbidden subscription and then sends nothing, so only an echo tells.
        if self._clock() < self._deaf_at:
            return None
        return (
            f"The robot's own message on {self._prefix}/{topic} does not come back, so it may hear "
            "no command, not even a stop. Let its login read and write that topic."
        )

    def announce(self, online: bool) -> None:
        topics.ONLINE.publish(self._bus, online, robot=self._name)

    def tick(self) -> None:
        now = self._clock()
        if not self._bus.connected:
            self._connected_at, self._deaf_at = None, math.inf
            return
        if self._connected_at is None:
            self._claims.hurry()
            self._probes.hurry()
            self._connected_at, self._doubt_at, self._deaf_at = now, now, now + _DEAF_AT_FIRST
        if now >= self._doubt_at and self._probes.due(now):
            self._bus.publish(self._commands, _PROBE, Delivery.TELEMETRY)
        in_doubt = self._rivals or now < self._connected_at + _NEWCOMER
        if self._claims.due(now, _CLAIM_IN_DOUBT if in_doubt else _CLAIM_ALONE):
            self._rivals = {b: t for b, t in self._rivals.items() if now < t + _RIVAL_LIFE}
            claim = IdClaim(self._boot, list(self._rivals))
            topics.ID_CLAIM.publish(self._bus, claim, robot=self._name)
        if self._denied and self._assertions.take(now):
            self._denied = False
            self._bus.republish()

    def _on_online(self, message: Message) -> None:
        """Something has called the robot offline: the will of a twin or of an earlier run, or
        ``waypost forget``. It will say again that it is online."""
        if not message.retained:
            self._denied = message.payload != b"true"

    def _on_claim(self, message: Message) -> None:
        claim = topics.ID_CLAIM.parse(message)
        if claim.boot == self._boot:
            return
        if claim.boot not in self._rivals:
            self._claims.hurry()
        if claim.boot in self._rivals or len(self._rivals) < _MOST_RIVALS:
            self._rivals[claim.boot] = self._clock()
        # A late claim from this robot's own last run cannot have heard of this one.
        if self._boot in claim.heard:
            self._twin_heard = self._clock()
