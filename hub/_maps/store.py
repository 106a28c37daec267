"""Buildings, their versions and who may use them. Every method blocks, and any thread may call."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import sqlalchemy as sql

from ..._common.errors import WaypostError
from ..._maps import bundle
from ..._maps.blob import Blob
from ..._maps.building import ROBOT_CELLS, Building
from ..._maps.grid import SiteMap
from ..._maps.image import MAX_CELLS
from ..._maps.portal_tag import check_building
from ..._protocol import map_store
from ..._protocol.map_store import ANY_ROBOT, Listed
from ..._protocol.requests import Answer
from ..._protocol.topics import operator_address
from ..._runtime.requests import UnavailableError
from .._database import Database
from .._requests import Asker
from .blobs import Blobs
from .permits import Permits
from .schema import MIGRATIONS, register, versions
from .survey import survey

LOCAL = Asker.at(operator_address("hub"))
"""The asker for calls from within the hub, which has an operator's rights."""


class MapStore:
    """The hub's buildings. Methods that take an ``Asker`` answer requests, and check its rights."""

    def __init__(
        self, database: Database, versions_kept: int, wall_clock: Callable[[], float]
    ) -> None:
        self._database, self._kept, self._wall_clock = database, versions_kept, wall_clock
        database.migrate("maps", MIGRATIONS)

    def buildings(self) -> list[Listed]:
        with self._database.read() as connection:
            codes = sorted(connection.scalars(sql.select(versions.c.building).distinct()))
            return [_listed(connection, code, LOCAL) for code in codes]

    def building(self, code: str) -> Building:
        with self._database.read() as connection:
            return _current_building(connection, code)

    def site_map(self, building: str, code: str) -> SiteMap:
        with self._database.read() as connection:
            submap = _current_building(connection, building).submap(code)
            data = Blobs(connection, building).whole(submap.blob)
        return replace(bundle.unpack(data, code), places=submap.goals(), building=building)

    def current(self, asker: Asker, which: map_store.Which, _: bytes) -> map_store.Current:
        """The index of the latest version, or of the one whose hash starts as was asked."""
        with self._database.read() as connection:
            _authorise(connection, asker, which.building)
            history = [Blob(row.sha256, row.size) for row in _history(connection, which.building)]
            revision = Permits(connection, which.building).revision()
        if which.version is None:
            return map_store.Current(history[0] if history else None, revision)
        matching = {index for index in history if index.sha256.startswith(which.version)}
        if len(matching) != 1:
            raise WaypostError(
                f"{which.building} has {len(matching)} versions that start {which.version}."
            )
        return map_store.Current(matching.pop(), revision)

    def get(self, asker: Asker, get: map_store.Get, _: bytes) -> Answer[map_store.Chunk]:
        with self._database.read() as connection:
            _authorise(connection, asker, get.building)
            data = Blobs(connection, get.building).chunk(get.sha256, get.offset, get.size)
        return Answer(map_store.Chunk(zlib.crc32(data)), data)

    def put(self, asker: Asker, put: map_store.Put, data: bytes) -> map_store.Held:
        """Append one chunk to a blob that is being uploaded."""
        check_building(put.building)
        if zlib.crc32(data) != put.crc32:
            raise UnavailableError("A chunk reached the hub damaged.")
        with self._database.write(f"maps {put.building}") as connection:
            _authorise(connection, asker, put.building, to_upload=True)
            held = Blobs(connection, put.building).extend(put.blob, put.offset, data)
        return map_store.Held(held)

    def commit(self, asker: Asker, commit: map_store.Commit, _: bytes) -> map_store.Committed:
        """Check an uploaded draft, and make it the building's current version."""
        code = commit.building
        if not asker.is_operator and (commit.force or commit.robots is not None):
            raise WaypostError("Only an operator may force a push, or say who may use a building.")

        def read(blob: Blob) -> bytes:
            with self._database.read() as connection:
                _authorise(connection, asker, code, to_upload=True)
                return Blobs(connection, code).whole(blob)

        draft = Building.decode(read(commit.draft))
        if draft.code != code:
            raise WaypostError(f"The index is that of {draft.code}, not {code}.")
        # A few kilobytes can unpack to a map that fills the hub's memory, so a new map from a robot
        # is held to the size that robots accept by default.
        known = {} if asker.is_operator else self.building(code).maps

        def load(name: str) -> SiteMap:
            blob = draft.maps[name].blob
            trusted = asker.is_operator or (name in known and known[name].blob == blob)
            return bundle.unpack(read(blob), name, MAX_CELLS if trusted else ROBOT_CELLS)

        building, problems = survey(draft, load)
        if problems and not commit.force:
            raise WaypostError(f"Nothing was changed. {' '.join(problems[:5])}")
        with self._database.write(f"maps {code}") as connection:
            # Check again: the survey takes long, and a robot may have lost its rights meanwhile.
            _authorise(connection, asker, code, to_upload=True)
            index, notes = self._make_current(connection, asker, commit, building), []
            if commit.robots is not None:
                notes = Permits(connection, code).replace_lists(asker, commit)
        return map_store.Committed(index.sha256, problems[:20], notes[:100])

    def permit(self, asker: Asker, permit: map_store.Permit, _: bytes) -> Listed:
        with self._database.write(f"maps {permit.building}") as connection:
            Permits(connection, permit.building).rule(asker, permit)
            return _listed(connection, permit.building, asker)

    def next_listed(self, asker: Asker, after: map_store.After, _: bytes) -> map_store.Next:
        """The next building, in order of code, that the asker may use."""
        query = sql.select(sql.func.min(versions.c.building)).where(
            versions.c.building > after.building
        )
        if not asker.is_operator:
            codes, entry = sql.select(register.c.building), register.c
            open_to = codes.where(entry.robot.in_((asker.id, ANY_ROBOT)), entry.may_use)
            denied = codes.where(entry.robot == asker.id, ~entry.may_use)
            query = query.where(versions.c.building.in_(open_to.except_(denied)))
        with self._database.read() as connection:
            code = connection.scalar(query)
            return map_store.Next(_listed(connection, code, asker) if code else None)

    def _make_current(
        self, connection: sql.Connection, asker: Asker, commit: map_store.Commit, building: Building
    ) -> Blob:
        code, blobs = building.code, Blobs(connection, building.code)
        index = blobs.add(building.encode())
        latest = next(iter(_history(connection, code)), None)
        if latest and latest.sha256 == index.sha256:
            return index
        if (latest.sha256 if latest else None) != commit.replaces:
            raise WaypostError(f"Somebody else has pushed {code} meanwhile. Nothing was changed.")
        number = latest.number + 1 if latest else 1
        # The draft is kept too, since a repeat of this request may reach another hub.
        blobs.mark_used(
            {index, commit.draft, *(each.blob for each in building.maps.values())}, number
        )
        row = {"building": code, "number": number, "sha256": index.sha256, "size": index.size}
        row |= {"pushed_by": asker.address, "pushed_at": self._wall_clock()}
        connection.execute(versions.insert(), row)
        oldest = number - self._kept + 1
        connection.execute(
            versions.delete().where(versions.c.building == code, versions.c.number < oldest)
        )
        blobs.forget_before(oldest)
        return index


def _authorise(
    connection: sql.Connection, asker: Asker, building: str, to_upload: bool = False
) -> None:
    """Raise unless the asker may use the building, or upload to it."""
    if asker.is_operator:
        return
    if objection := Permits(connection, building).objection(asker.id, to_upload):
        known = _history(connection, building)
        raise WaypostError(objection if known else f"The hub has no building {building}.")


def _history(connection: sql.Connection, building: str) -> list[Any]:
    """The building's versions, newest first."""
    query = sql.select(versions).where(versions.c.building == building)
    return list(connection.execute(query.order_by(versions.c.number.desc())))


def _current_building(connection: sql.Connection, code: str) -> Building:
    if not (history := _history(connection, code)):
        raise WaypostError(f"The hub has no building {code}.")
    return Building.decode(Blobs(connection, code).whole(Blob(history[0].sha256, history[0].size)))


def _listed(connection: sql.Connection, code: str, asker: Asker) -> Listed:
    entries = Permits(connection, code).entries()
    rows = [row for row in entries if asker.is_operator or row.robot == asker.id]
    return Listed(
        code,
        sorted(_current_building(connection, code).maps),
        [map_store.Version(v.sha256, v.pushed_by, v.pushed_at) for v in _history(connection, code)],
        [row.robot for row in rows if row.may_use],
        [row.robot for row in rows if row.may_upload],
        [row.robot for row in rows if not row.may_use],
    )
