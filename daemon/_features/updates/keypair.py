"""The robot's own key, to which secrets are sealed. Its private half never leaves the robot."""

from pathlib import Path
from typing import Literal

from msgspec import Struct

from ...._common.errors import WaypostError
from ...._common.files import read_bytes, write_atomic
from ...._common.schema import MESSAGE_LIMIT, parse_json
from ...._protocol.topic import encode
from ...._protocol.updates import SealingKey


class KeyPair(Struct, frozen=True):
    """With the public half stored too, only the first start needs the library."""

    version: Literal[1]
    public: SealingKey
    private: str


def load_or_make(path: Path) -> KeyPair:
    """Raises rather than replace a file, or give a key that the next start would not have."""
    try:
        return parse_json(read_bytes(path, MESSAGE_LIMIT), KeyPair)
    except WaypostError as error:
        if not isinstance(error.__cause__, FileNotFoundError):
            raise WaypostError(f"{path} is unusable: remove it for a new key. {error}") from error
    from .sealing import generate

    write_atomic(path, encode(pair := generate()), 0o600)
    return pair
