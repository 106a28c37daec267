"""Ed25519 signatures on updates."""

import base64
from collections.abc import Collection

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from ...._common.errors import WaypostError
from ...._common.schema import parse_json
from ...._protocol.topic import encode
from ...._protocol.updates import Signed, Update

# Keeps a signature made for anything else from passing as an update's.
_PURPOSE = b"waypost configuration update 1\n"
_SCHEME = "ed25519:"


def public_key(key: Ed25519PrivateKey) -> str:
    return _SCHEME + to_text(key.public_key().public_bytes(Encoding.Raw, PublicFormat.Raw))


def sign(update: Update, key: Ed25519PrivateKey) -> Signed:
    text = encode(update)
    parse_json(text, Update)  # The robot's limits on size and nesting.
    return Signed(text.decode(), public_key(key), to_text(key.sign(_PURPOSE + text)))


def verify(signed: Signed, trusted: Collection[str]) -> Update:
    if signed.key not in trusted:
        raise WaypostError("The update is signed with a key that this robot does not trust.")
    text = signed.update.encode()
    try:
        key = Ed25519PublicKey.from_public_bytes(to_bytes(signed.key.removeprefix(_SCHEME)))
        key.verify(to_bytes(signed.signature), _PURPOSE + text)
    except (InvalidSignature, ValueError):
        raise WaypostError(
            "The signature does not match: the update was forged or altered."
        ) from None
    return parse_json(text, Update)


def to_text(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def to_bytes(text: str) -> bytes:
    return base64.urlsafe_b64decode(text + "==")
