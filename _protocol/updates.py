"""What travels on ``config/set`` and ``config/status``."""

import hashlib
from typing import Annotated, Any, Literal, TypeAlias

from msgspec import Meta, Struct

from .._common.schema import Name

Tables: TypeAlias = dict[str, Any]
Number = Annotated[int, Meta(ge=0, lt=2**53)]
PublicKey = Annotated[str, Meta(pattern=r"^ed25519:[A-Za-z0-9_-]{43}(?![\s\S])")]
SealingKey = Annotated[str, Meta(pattern=r"^x25519:[A-Za-z0-9_-]{43}(?![\s\S])")]
Result = Literal["confirmed", "refused", "rolled_back"]

PARCEL_LIMIT = 256 << 10
"""Bytes in a parcel: twice the largest file that can be pushed."""
MAX_WAITING = 16
"""Updates queued for one robot, which bounds the signatures that it checks at once."""


class Sealed(Struct, frozen=True, forbid_unknown_fields=True):
    """Tables that only the holder of the key ``to`` can read."""

    to: SealingKey
    ephemeral: SealingKey
    data: str


class Update(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """What is signed. A ``file`` replaces all that was pushed before and a ``patch`` adds to it;
    in either, null takes a key back to its default. ``keys`` replaces the trusted keys."""

    robot: Name
    number: Number
    kind: Literal["file", "patch", "rollback", "keys"]
    tables: Tables = {}
    keys: tuple[PublicKey, ...] = ()
    nonce: str = ""
    """Tells a second attempt from the first, whose refusal may not have used up the number."""
    sealed: Sealed | None = None
    """In place of ``tables`` that hold a secret."""


class Signed(Struct, frozen=True):
    """An ``Update`` as JSON text, so that the signature covers exactly what is read."""

    update: str
    key: PublicKey
    signature: Annotated[str, Meta(max_length=100)]

    @property
    def digest(self) -> str:
        """Identifies it. An altered copy has another digest, even with the same signature."""
        text = f"{self.key} {self.signature} {self.update}"
        return hashlib.sha256(text.encode()).hexdigest()[:20]


class Parcel(Struct, frozen=True):
    """Retained: the updates that a robot has yet to deal with, oldest first. It is of version 2
    for a robot that has a sealing key, and may then hold sealed tables."""

    version: Literal[1, 2]
    updates: Annotated[list[Signed], Meta(max_length=MAX_WAITING)]


class Outcome(Struct, frozen=True):
    """What became of the update with this ``digest``."""

    digest: str
    number: int | None
    result: Result
    reason: str | None = None


class ConfigStatus(Struct, frozen=True):
    """Retained. ``number`` is of the confirmed update, ``trial`` of one that is not confirmed
    yet, and ``seen`` of the latest dealt with. Secrets in the tables are blanked."""

    boot: str
    number: int
    seen: int
    trial: int | None
    waiting_for: str | None
    groups: tuple[str, ...]
    keys: tuple[str, ...]
    local: Tables
    pushed: Tables
    outcomes: list[Outcome]
    sealing_key: SealingKey | None = None
