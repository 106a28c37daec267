"""Stores a building's index and sub-maps by their hashes, in pieces that can be uploaded singly."""

import hashlib

import sqlalchemy as sql

from ..._common.errors import WaypostError
from ..._maps.blob import Blob
from ..._maps.building import BUILDING_LIMIT
from ..._protocol.map_store import CHUNK_LIMIT
from .schema import blobs, pieces

_STAGING_LIMIT = 2 * BUILDING_LIMIT
"""Bytes of uploads that may await a commit: room for an abandoned push and a new one."""
_STAGED_BLOBS = 5000
"""Uploads that may await a commit: several times the sub-maps that a building may have."""

# Built once, as it runs for every chunk.
_RANGE = (
    sql.select(pieces.c.start, pieces.c.data)
    .where(
        pieces.c.building == sql.bindparam("building"),
        pieces.c.sha256 == sql.bindparam("sha256"),
        pieces.c.start > sql.bindparam("after"),
        pieces.c.start < sql.bindparam("before"),
    )
    .order_by(pieces.c.start)
)


class Blobs:
    """The blobs of one building, within a transaction."""

    def __init__(self, connection: sql.Connection, building: str) -> None:
        self._connection, self._building = connection, building
        self._ours = blobs.c.building == building

    def chunk(self, sha256: str, offset: int, size: int) -> bytes:
        bounds = {"after": offset - CHUNK_LIMIT, "before": offset + size}
        rows = self._connection.execute(
            _RANGE, {"building": self._building, "sha256": sha256} | bounds
        ).all()
        skip = offset - rows[0].start if rows else 0
        if not (data := b"".join(row.data for row in rows)[skip : skip + size]):
            raise WaypostError(
                f"The hub does not hold {sha256[:12]} for building {self._building}."
            )
        return data

    def whole(self, blob: Blob) -> bytes:
        data = self.chunk(blob.sha256, 0, blob.size)
        if Blob.of(data) != blob:
            raise WaypostError(f"The hub's copy of {blob.sha256[:12]} is incomplete or damaged.")
        return data

    def extend(self, blob: Blob, offset: int, data: bytes) -> int:
        """Append ``data`` if ``offset`` is where the stored bytes end. Returns how many are stored.

        A complete blob's hash is checked on every call. If it is wrong the bytes are deleted, so
        that pushing again repairs a damaged store.
        """
        this = self._ours & (blobs.c.sha256 == blob.sha256)
        row = self._connection.execute(sql.select(blobs).where(this)).first()
        if row and row.size != blob.size and row.held == row.size:
            raise WaypostError(f"{blob.sha256[:12]} has {row.size:,} bytes, not {blob.size:,}.")
        key = {"building": self._building, "sha256": blob.sha256}
        if row is None or row.size != blob.size:
            self._connection.execute(blobs.delete().where(this))
            self._make_room(blob.size)
            self._connection.execute(blobs.insert(), key | {"size": blob.size, "held": 0})
        held = row.held if row and row.size == blob.size else 0
        if offset == held and (data := data[: blob.size - held]):
            rows = [
                key | {"start": held + at, "data": data[at : at + CHUNK_LIMIT]}
                for at in range(0, len(data), CHUNK_LIMIT)
            ]
            self._connection.execute(pieces.insert(), rows)
            held += len(data)
        if held == blob.size and not self._intact(blob):
            self._connection.execute(pieces.delete().where(self._pieces_of(blob)))
            held = 0
        if row is None or held != row.held:
            self._connection.execute(blobs.update().where(this).values(held=held))
        return held

    def add(self, data: bytes) -> Blob:
        blob = Blob.of(data)
        held = self.extend(blob, 0, b"")
        self.extend(blob, held, data[held:])
        return blob

    def mark_used(self, used: set[Blob], version: int) -> None:
        whole = blobs.c.sha256.in_([blob.sha256 for blob in used]) & (blobs.c.held == blobs.c.size)
        marked = self._connection.execute(
            blobs.update().where(self._ours, whole).values(last_used=version)
        )
        if marked.rowcount != len(used):
            raise WaypostError("Part of the upload has gone from the hub meanwhile. Push again.")

    def forget_before(self, version: int) -> None:
        self._connection.execute(blobs.delete().where(self._ours, blobs.c.last_used < version))

    def _pieces_of(self, blob: Blob) -> sql.ColumnElement[bool]:
        return (pieces.c.building == self._building) & (pieces.c.sha256 == blob.sha256)

    def _intact(self, blob: Blob) -> bool:
        digest = hashlib.sha256()
        query = sql.select(pieces.c.data).where(self._pieces_of(blob)).order_by(pieces.c.start)
        for data in self._connection.scalars(query):
            digest.update(data)
        return digest.hexdigest() == blob.sha256

    def _make_room(self, size: int) -> None:
        """Uncommitted uploads are kept, so that a push can resume. At a limit, all are deleted."""
        staged = self._ours & blobs.c.last_used.is_(None)
        totals = sql.select(sql.func.count(), sql.func.sum(blobs.c.size)).where(staged)
        count, total = self._connection.execute(totals).one()
        if count >= _STAGED_BLOBS or (total or 0) + size > _STAGING_LIMIT:
            self._connection.execute(blobs.delete().where(staged))
