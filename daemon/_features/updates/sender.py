"""The operator's side: sends signed updates, and follows what becomes of them."""

import random
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ...._common.errors import WaypostError
from ...._common.ports import Message, Ports
from ...._common.schema import check_name
from ...._protocol.topic import TopicFilter, encode
from ...._protocol.topics import CONFIG_SET, CONFIG_STATUS, ONLINE
from ...._protocol.updates import (
    MAX_WAITING,
    PARCEL_LIMIT,
    ConfigStatus,
    Outcome,
    Parcel,
    Signed,
    Tables,
    Update,
)
from .overlay import merge
from .sealing import seal
from .secrets import exposing, has_secrets
from .signing import public_key, sign, verify


@dataclass(frozen=True)
class Change:
    """An update that is not yet addressed or numbered."""

    key: Ed25519PrivateKey
    kind: Literal["file", "patch", "rollback", "keys"]
    tables: Tables = field(default_factory=dict)
    keys: tuple[str, ...] = ()


class UpdateSender:
    """Keeps each robot's status and queued updates, as the broker shows them, and adds to them."""

    def __init__(self, ports: Ports) -> None:
        self._bus, self._random = ports.bus, random.Random(ports.seed)
        self.statuses: dict[str, ConfigStatus] = {}
        self.online: dict[str, bool] = {}
        self._parcels: dict[str, list[Signed]] = {}
        self._stored: dict[str, list[Signed]] = {}
        # Parcels first, so that a robot's is known by the time its status is.
        for topic in (CONFIG_SET, ONLINE, CONFIG_STATUS):
            topic.subscribe(ports.bus, partial(self._hear, topic))

    def status(self, robot: str) -> ConfigStatus:
        if check_name(robot, "a robot's id") not in self.statuses:
            raise WaypostError(
                f"Robot {robot} has not reported its configuration. Updates are off unless its "
                "own file has an [updates] table with a trusted key."
            )
        return self.statuses[robot]

    def send(self, robot: str, changes: Sequence[Change], known_key: str | None = None) -> Signed:
        """Queue changes behind those that the robot has yet to fetch. Returns the last.

        Secrets are sealed to the key in the robot's status, which must be any ``known_key``.
        """
        status, waiting = self.status(robot), []
        number = status.seen
        for signed in self._parcels.get(robot, ()):
            if (earlier := self._genuine(signed, robot, changes)) and earlier.number > number:
                waiting.append(signed)
                number = earlier.number
        for change in changes:
            number += 1
            nonce = f"{self._random.getrandbits(32):08x}"
            update = Update(robot, number, change.kind, change.tables, change.keys, nonce)
            beneath = merge(status.local, status.pushed if change.kind == "patch" else {})
            if has_secrets(change.tables, beneath):
                update = seal(update, self._sealing_key(robot, known_key))
            waiting.append(sign(update, change.key))
        parcel = Parcel(2 if status.sealing_key else 1, waiting)
        if len(waiting) > MAX_WAITING or len(encode(parcel)) > PARCEL_LIMIT:
            raise WaypostError(f"Too many updates are waiting for {robot} to come back.")
        self._parcels[robot] = waiting
        CONFIG_SET.publish(self._bus, parcel, robot=robot)
        return waiting[-1]

    def outcome(self, robot: str, signed: Signed) -> Outcome | None:
        digest = signed.digest
        return next((o for o in self.statuses[robot].outcomes if o.digest == digest), None)

    def is_stored(self, robot: str, signed: Signed) -> bool:
        """Whether the broker has shown it. One that forbids a write does not say so."""
        return signed in self._stored.get(robot, ())

    def exposed(self, robot: str) -> list[int]:
        """The numbers of the updates at the broker that hold a secret in clear."""
        status = self.status(robot)
        found = exposing(self._parcels.get(robot, ()), merge(status.local, status.pushed))
        return [update.number for update in found]

    def tidy(self, robot: str) -> None:
        """Take a parcel that is dealt with off the broker."""
        if all(self.outcome(robot, signed) for signed in self._parcels.get(robot, ())):
            CONFIG_SET.publish(self._bus, None, robot=robot)

    def tick(self) -> None: ...

    def close(self) -> None: ...

    def _sealing_key(self, robot: str, known: str | None) -> str:
        if (key := self.statuses[robot].sealing_key) is None:
            raise WaypostError(
                f"The update holds a secret or an unknown setting, and {robot} has published no "
                "sealing key. Upgrade Waypost on it, and see that it can write its state folder."
            )
        if known not in (None, key):
            raise WaypostError(
                f"The sealing key of {robot} is not the one known here. Either it has lost its "
                "state folder, or somebody poses as it. Read the key in the robot's own log, "
                f"and give it with --robot-key {robot}=KEY."
            )
        return key

    def _genuine(self, signed: Signed, robot: str, changes: Sequence[Change]) -> Update | None:
        """A forgery must not be carried along, nor use up the numbers."""
        trusted = {*self.statuses[robot].keys, *(public_key(change.key) for change in changes)}
        try:
            update = verify(signed, trusted)
        except WaypostError:
            return None
        return update if update.robot == robot and not self.outcome(robot, signed) else None

    def _hear(self, topic: TopicFilter, message: Message) -> None:
        robot = check_name(topic.name_in(message, "robot"), "a robot's id")
        if topic is CONFIG_SET:
            self._parcels[robot] = []
            if message.payload:
                self._parcels[robot] = CONFIG_SET.parse(message, PARCEL_LIMIT).updates
            self._stored[robot] = self._parcels[robot]
        elif message.payload and topic is ONLINE:
            self.online[robot] = ONLINE.parse(message)
        elif message.payload:
            self.statuses[robot] = CONFIG_STATUS.parse(message, 4 * PARCEL_LIMIT)
