"""Questions to the hub, and its answers.

Each is a JSON envelope, followed by a NUL and raw bytes if there are any.
"""

from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar

import msgspec
from msgspec import Meta, Raw, Struct

from .._common.errors import WaypostError
from .._common.schema import parse_json

Q = TypeVar("Q")
A = TypeVar("A")
PROTOCOL = 1
SIZE_LIMIT = 1 << 20


@dataclass(frozen=True)
class Question(Generic[Q, A]):
    """A kind of request. Asking twice must do no more than asking once."""

    name: str
    body: type[Q]
    answer: type[A]


@dataclass(frozen=True)
class Answer(Generic[A]):
    body: A
    blob: bytes = b""


class Envelope(Struct, omit_defaults=True):
    version: int
    id: Annotated[str, Meta(min_length=1, max_length=64)]
    body: Raw = Raw(b"{}")
    error: str | None = None
    retry: bool = False
    """The error may pass."""


def seal(envelope: Envelope, blob: bytes = b"") -> bytes:
    payload = msgspec.json.encode(envelope) + (b"\0" + blob if blob else b"")
    if len(payload) > SIZE_LIMIT:
        raise WaypostError(f"The message has {len(payload):,} bytes; the limit is {SIZE_LIMIT:,}.")
    return payload


def unseal(payload: bytes) -> tuple[Envelope, bytes]:
    if len(payload) > SIZE_LIMIT:
        raise WaypostError(f"The message has {len(payload):,} bytes; the limit is {SIZE_LIMIT:,}.")
    head, _, blob = payload.partition(b"\0")
    return parse_json(head, Envelope, SIZE_LIMIT), blob


def raw(body: object) -> Raw:
    return Raw(msgspec.json.encode(body))
