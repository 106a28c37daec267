"""Encrypts an update's tables for one robot: X25519, HKDF-SHA256 and ChaCha20-Poly1305."""

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
)
from msgspec.structs import replace

from ...._common.errors import WaypostError
from ...._common.schema import parse_json
from ...._protocol.topic import encode
from ...._protocol.updates import Sealed, Tables, Update
from .ledger import KeyPair
from .signing import to_bytes, to_text

_PURPOSE = "waypost sealed tables 1"
_SCHEME = "x25519:"
_NONCE = bytes(12)
"""Twelve zero bytes. A constant nonce is safe, since each key encrypts one message."""
_BLOCK = 256
"""Bytes. Tables are padded to a multiple, so that a password's length does not show."""


def generate() -> KeyPair:
    key = X25519PrivateKey.generate()
    private = key.private_bytes(Encoding.Raw, PrivateFormat.Raw, NoEncryption())
    return KeyPair(1, _public(key), to_text(private))


def seal(update: Update, robot_key: str) -> Update:
    text, ephemeral = encode(update.tables), X25519PrivateKey.generate()
    parse_json(text, Tables)  # The robot's limits on size and nesting.
    sealed = Sealed(robot_key, _public(ephemeral), "")
    try:
        cipher = _cipher(ephemeral, robot_key, sealed)
    except ValueError:
        raise WaypostError(f"The sealing key of {update.robot} is not a usable key.") from None
    data = cipher.encrypt(_NONCE, text + b" " * (-len(text) % _BLOCK), _context(update))
    return replace(update, tables={}, sealed=replace(sealed, data=to_text(data)))


def unseal(update: Update, own: KeyPair | None) -> Update:
    if (sealed := update.sealed) is None:
        return update
    if own is None or sealed.to != own.public:
        raise WaypostError(
            "The update is sealed to a key that this robot does not have, as after the loss of "
            "its state folder. Push it again."
        )
    try:
        key = X25519PrivateKey.from_private_bytes(to_bytes(own.private))
        cipher = _cipher(key, sealed.ephemeral, sealed)
        text = cipher.decrypt(_NONCE, to_bytes(sealed.data), _context(update))
    except (InvalidTag, ValueError):
        raise WaypostError("The sealed tables are damaged, or those of another update.") from None
    return replace(update, tables=parse_json(text, Tables), sealed=None)


def _public(key: X25519PrivateKey) -> str:
    return _SCHEME + to_text(key.public_key().public_bytes(Encoding.Raw, PublicFormat.Raw))


def _cipher(own: X25519PrivateKey, other: str, sealed: Sealed) -> ChaCha20Poly1305:
    shared = own.exchange(X25519PublicKey.from_public_bytes(to_bytes(other.removeprefix(_SCHEME))))
    info = f"{_PURPOSE} {sealed.to} {sealed.ephemeral}".encode()
    return ChaCha20Poly1305(HKDF(SHA256(), 32, None, info).derive(shared))


def _context(update: Update) -> bytes:
    return f"{update.robot} {update.number} {update.kind}".encode()
