"""The robot's own key, to which secrets are sealed. Its private half never leaves the robot."""

from pathlib import Path

from ...._common.errors import WaypostError
from ...._common.files import read_bytes, write_atomic
from ...._common.schema import MESSAGE_LIMIT, parse_json
from ...._protocol.topic import encode
from .ledger import KeyPair


def load_or_make(path: Path) -> KeyPair:
    """The stored key, or a new one. Raises if the file is damaged, or a new one cannot be saved."""
    try:
        return parse_json(read_bytes(path, MESSAGE_LIMIT), KeyPair)
    except WaypostError as error:
        if not isinstance(error.__cause__, FileNotFoundError):
            raise WaypostError(f"{path} is unusable: remove it for a new key. {error}") from error
    from .sealing import generate

    write_atomic(path, encode(pair := generate()), 0o600)
    return pair
