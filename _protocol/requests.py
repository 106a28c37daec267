"""Questions to the hub, and its answers.

Each is a JSON envelope, followed by a NUL and raw bytes if there are any.
"""

from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar

import msgspec
from msgspec import UNSET, Meta, Raw, Struct, UnsetType

from .._common.errors import WaypostError
from .._common.schema import parse_json

Q = TypeVar("Q")
A = TypeVar("A")
PROTOCOL = 1
"""The version of the envelope. A hub refuses any other."""
SIZE_LIMIT = 1 << 20
"""Bytes in a question or answer, with its raw bytes: well under a broker's packet limit."""
_ERROR_LIMIT = 2000
"""Characters of a refusal that are passed on, so that it fits in a reply or on a screen."""


@dataclass(frozen=True)
class Question(Generic[Q, A]):
    """A kind of request. Asking twice must do no more than asking once."""

    name: str
    body: type[Q]
    answer: type[A]


@dataclass(frozen=True)
class Answer(Generic[A]):
    """The hub's answer, with the raw bytes that followed it."""

    body: A
    blob: bytes = b""


class Envelope(Struct, omit_defaults=True):
    """A question or its answer, which has the same ``id``. A refusal has ``error`` and no body."""

    version: int
    id: Annotated[str, Meta(min_length=1, max_length=64)]
    body: Raw | UnsetType = UNSET
    error: str | None = None
    retry: bool = False
    """The error is temporary, so the asker should go on repeating its question."""

    def __post_init__(self) -> None:
        self.error = self.error and self.error[:_ERROR_LIMIT]

    def open(self, kind: type[A]) -> A:
        """The body, checked against its type. One that is left out counts as empty."""
        return parse_json(b"{}" if self.body is UNSET else bytes(self.body), kind, SIZE_LIMIT)


def seal(envelope: Envelope, blob: bytes = b"") -> bytes:
    return _within_limit(msgspec.json.encode(envelope) + (b"\0" + blob if blob else b""))


def unseal(payload: bytes) -> tuple[Envelope, bytes]:
    head, _, blob = _within_limit(payload).partition(b"\0")
    return parse_json(head, Envelope, SIZE_LIMIT), blob


def raw(body: object) -> Raw:
    return Raw(msgspec.json.encode(body))


def _within_limit(payload: bytes) -> bytes:
    if len(payload) > SIZE_LIMIT:
        raise WaypostError(f"The message has {len(payload):,} bytes; the limit is {SIZE_LIMIT:,}.")
    return payload
