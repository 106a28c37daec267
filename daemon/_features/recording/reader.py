"""Reads recordings front to back, needing no index, so that a torn file gives all it holds."""

import io
import logging
import struct
import zlib
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import BinaryIO

import msgspec

from ...._common.errors import WaypostError
from ...._common.files import cause
from ....drivers._readings import Reading
from .codec import KINDS, Decoder
from .messages import FORMAT_KEY, VERSION, RecordedMessage

_MAX_RECORD = 64 << 20
"""Bytes in a record or an unpacked chunk, so that a damaged length cannot fill memory."""

_MAGIC = b"\x89MCAP0\r\n"
_HEADER, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 0x01, 0x04, 0x05, 0x06, 0x0F
"""Opcodes of records, from the MCAP specification."""
_MESSAGE_HEAD = 22
"""Bytes before a message's data: its channel, sequence number and two times."""

_logger = logging.getLogger(__name__)


def is_recording(path: Path) -> bool:
    """Whether this is one of ours, as against a ROS bag or some other MCAP file."""
    try:
        with path.open("rb") as file:
            head = file.read(512)
        if not head.startswith(_MAGIC + bytes([_HEADER])):
            return False
        fields = io.BytesIO(head[len(_MAGIC) + 9 :])
        profile, library = _prefixed(fields), _prefixed(fields)
    except (OSError, ValueError, struct.error):
        return False
    return not profile and b"waypost" in library


def read(
    path: Path, warn: Callable[[str], None] = _logger.warning, kinds: Collection[str] = KINDS
) -> Iterator[Reading]:
    """The readings in the order in which the robot got them, stamped in Unix time.

    ``kinds`` picks from ``codec.KINDS``; leaving out "camera" saves decoding the pictures.
    """
    channels: dict[bytes, type[RecordedMessage] | None] = {}
    decoder, damaged, ended = Decoder(), 0, False
    try:
        with path.open("rb") as file:
            if file.read(len(_MAGIC)) != _MAGIC:
                raise WaypostError(f"{path} is not an MCAP file.")
            for code, body in _unchunked(file):
                if ended := code == _DATA_END:
                    break
                try:
                    if code == _CHANNEL:
                        channels[body[:2]] = _kind_of(body, kinds, path)
                    elif code == _MESSAGE and (kind := channels[body[:2]]):
                        message = msgspec.json.decode(body[_MESSAGE_HEAD:], type=kind)
                        if reading := decoder.decode(message):
                            yield reading
                    elif code == _CHUNK:
                        damaged += 1
                except (KeyError, ValueError, OSError, RecursionError, struct.error):
                    damaged += 1
                except msgspec.DecodeError:
                    damaged += 1
    except OSError as error:
        raise WaypostError(f"Cannot read {path}: {cause(error)}.") from error
    if damaged:
        warn(f"{path} has damaged parts ({damaged}), which were skipped.")
    if not ended:
        warn(f"{path} is cut short; it was read as far as it goes.")


def _kind_of(channel: bytes, kinds: Collection[str], path: Path) -> type[RecordedMessage] | None:
    """The type of a channel's messages, or None if they are not wanted."""
    fields = io.BytesIO(channel[4:])
    topic, _, pairs = _prefixed(fields), _prefixed(fields), _prefixed(fields)
    fields, metadata = io.BytesIO(pairs), {}
    while fields.tell() < len(pairs):
        key = _prefixed(fields).decode()
        metadata[key] = _prefixed(fields).decode()
    if FORMAT_KEY not in metadata:
        return None
    if metadata[FORMAT_KEY] != VERSION:
        raise WaypostError(f"{path} was recorded in a newer format: update Waypost to read it.")
    name = topic.decode().lstrip("/").partition("/")[0]
    return KINDS.get(name) if name in kinds else None


def _unchunked(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """A chunk comes as the records in it, or as itself if it is damaged."""
    for code, body in _records(file):
        if code == _CHUNK and (content := _unpack(body)) is not None:
            yield from _records(io.BytesIO(content))
        else:
            yield code, body


def _records(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Each record's opcode and body, up to the first that is torn."""
    while len(head := file.read(9)) == 9:
        code, size = struct.unpack("<BQ", head)
        # After a power cut the end of a file is often zeros.
        if not code or size > _MAX_RECORD or len(body := file.read(size)) < size:
            return
        yield code, body


def _unpack(chunk: bytes) -> bytes | None:
    """A chunk's records, or None if it is damaged."""
    import lz4.frame
    import zstandard

    try:
        size, checksum = struct.unpack_from("<QI", chunk, 16)
        fields = io.BytesIO(chunk[28:])
        method, content = _prefixed(fields), fields.read()[8:]
        if size > _MAX_RECORD:
            return None
        if method == b"zstd":
            content = zstandard.ZstdDecompressor().stream_reader(content).read(size)
        elif method == b"lz4":
            content = lz4.frame.LZ4FrameDecompressor().decompress(content, size)
    except (struct.error, ValueError, RuntimeError, zstandard.ZstdError):
        return None
    return content if len(content) == size and checksum in (0, zlib.crc32(content)) else None


def _prefixed(fields: BinaryIO) -> bytes:
    """The next field, which starts with its length."""
    (size,) = struct.unpack("<I", fields.read(4))
    if len(data := fields.read(size)) < size:
        raise ValueError("a field runs past the end of its record")
    return data
