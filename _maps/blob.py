"""Bytes that are known by their hash."""

from __future__ import annotations

import hashlib
from typing import Annotated

from msgspec import Meta, Struct

BLOB_LIMIT = 32 << 20
"""Bytes in a packed sub-map or an index. It bounds what a robot downloads into memory."""
Digest = Annotated[str, Meta(pattern=r"^[0-9a-f]{64}(?![\s\S])")]


class Blob(Struct, frozen=True):
    """The name and length of some immutable bytes."""

    sha256: Digest
    size: Annotated[int, Meta(ge=1, le=BLOB_LIMIT)]

    @classmethod
    def of(cls, data: bytes) -> Blob:
        return cls(hashlib.sha256(data).hexdigest(), len(data))
