"""What robots and operators' tools ask the hub about maps."""

from typing import Annotated

from msgspec import Meta, Struct

from .._common.schema import Name
from .._maps.blob import Blob, Digest
from .requests import Question

CHUNK_LIMIT = 32 << 10
"""Bytes of a map in one message: few enough not to hold up commands on a slow link."""
ANY_ROBOT = "*"

BuildingCode = Annotated[str, Meta(max_length=129, pattern=r"^[^\x00]*$")]
Offset = Annotated[int, Meta(ge=0, le=1 << 30)]
Revision = Annotated[int, Meta(ge=0)]
"""Counts the changes to who may use a building."""
Robots = Annotated[list[Annotated[str, Meta(max_length=64)]], Meta(max_length=10_000)]


class Which(Struct, frozen=True):
    """Names a building's current version or, with ``version``, the one whose hash starts so."""

    building: BuildingCode
    version: Annotated[str, Meta(pattern=r"^[0-9a-f]{1,64}$")] | None = None


class Current(Struct, frozen=True):
    """``index`` is null for a building that an operator has yet to push."""

    index: Blob | None
    revision: Revision = 0


class Get(Struct, frozen=True):
    """Asks for ``size`` bytes of a blob, from ``offset`` on."""

    building: BuildingCode
    sha256: Digest
    offset: Offset
    size: Annotated[int, Meta(ge=1, le=CHUNK_LIMIT)]


class Chunk(Struct, frozen=True):
    """The bytes follow; this is their checksum."""

    crc32: int


class Put(Struct, frozen=True):
    """Uploads a chunk of a blob. With no bytes attached, it only asks how many the hub holds."""

    building: BuildingCode
    blob: Blob
    offset: Offset
    crc32: int


class Held(Struct, frozen=True):
    """How many bytes of the blob the hub holds, and so where the upload goes on."""

    size: Offset


class Commit(Struct, frozen=True):
    """Make an uploaded index the current version, if that is still ``replaces``.

    If ``robots`` is given, it and ``uploaders`` replace the lists of the push before, but no
    ``Permit``. ``seen`` is as in a ``Permit``.
    """

    building: BuildingCode
    draft: Blob
    replaces: Digest | None
    force: bool = False
    robots: Robots | None = None
    uploaders: Robots = []
    seen: Revision | None = None


class Committed(Struct, frozen=True):
    """The hash of the new version, and what the hub found wrong with it."""

    version: Digest
    problems: list[str]
    notes: list[str] = []
    """Robots that the lists have dropped, or for which a ``Permit`` overrules them."""


class Permit(Struct, frozen=True):
    """Allows or denies robots a building, until the next ``Permit`` for the same robot.

    It undoes none that was made after revision ``seen``, which is by default the revision at
    which a hub first receives it.
    """

    building: BuildingCode
    robots: Robots
    use: bool
    upload: bool = False
    seen: Revision | None = None


class Version(Struct, frozen=True):
    """One push of a building. ``pushed_at`` is Unix time."""

    sha256: Digest
    pushed_by: str
    pushed_at: float


class Listed(Struct, frozen=True):
    """A building, and who may use it. An answer to a robot names no other robots."""

    building: str
    maps: list[Name]
    versions: list[Version]
    """The current one first."""
    robots: list[str]
    uploaders: list[str]
    denied: list[str] = []


class After(Struct, frozen=True):
    """Asks for the building that follows this one, or for the first."""

    building: BuildingCode = ""


class Next(Struct, frozen=True):
    """One building a message, so that a long list meets no broker's size limit."""

    listed: Listed | None


CURRENT = Question("map-current", Which, Current)
GET = Question("map-get", Get, Chunk)
PUT = Question("map-put", Put, Held)
COMMIT = Question("map-commit", Commit, Committed)
PERMIT = Question("map-permit", Permit, Listed)
LIST = Question("map-list", After, Next)
