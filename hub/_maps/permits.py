"""Who may use a building: the lists of its latest push, overruled by ``allow`` and ``deny``.

A request can arrive twice, late, or at another hub. So changes are numbered, and a request may not
overwrite a change that is newer than the revision its sender had seen.
"""

import hashlib
import re
from collections.abc import Iterable
from typing import Any

import msgspec
import sqlalchemy as sql

from ..._common.errors import WaypostError
from ..._common.schema import NAME_PATTERN
from ..._protocol.map_store import ANY_ROBOT, Commit, Permit
from .._requests import Asker
from .schema import changes, register

_RIGHTS = sql.select(register).where(
    register.c.building == sql.bindparam("building"),
    (register.c.robot == sql.bindparam("robot")) | (register.c.robot == ANY_ROBOT),
)


class Permits:
    """The access rights to one building, within a transaction."""

    def __init__(self, connection: sql.Connection, building: str) -> None:
        self._connection, self._building = connection, building
        self._ours = register.c.building == building

    def entries(self) -> list[Any]:
        query = sql.select(register).where(self._ours)
        return sorted(self._connection.execute(query), key=lambda entry: entry.robot)

    def revision(self, *conditions: sql.ColumnElement[bool]) -> int:
        """The number of the latest change, of those that meet the conditions, or 0."""
        query = sql.select(sql.func.max(changes.c.number))
        mine = changes.c.building == self._building
        return self._connection.scalar(query.where(mine, *conditions)) or 0

    def objection(self, robot: str, to_upload: bool = False) -> str | None:
        """Why the robot may not use the building (or upload to it), or None if it may."""
        found = self._connection.execute(_RIGHTS, {"building": self._building, "robot": robot})
        entries, hint = found.all(), "An operator can register it with `waypost map allow`."
        if any(entry.robot == robot and not entry.may_use for entry in entries):
            return f"Robot {robot} is not registered for {self._building}: it was denied. {hint}"
        if not any(entry.may_use for entry in entries):
            return f"Robot {robot} is not registered for building {self._building}. {hint}"
        if to_upload and not any(entry.may_upload for entry in entries):
            return f"Robot {robot} may use building {self._building}, but not upload to it."
        return None

    def rule(self, asker: Asker, permit: Permit) -> None:
        """Apply an ``allow`` or a ``deny``."""
        rights = (permit.use, permit.use and permit.upload)
        robots, question = _checked(permit.robots), _digest(asker, permit)
        seen = self._seen(question, permit.seen)
        for entry in self.entries():
            if entry.robot in robots and entry.ruling > seen:
                if (entry.may_use, entry.may_upload) != rights:
                    raise self._conflict(f"the rights of {entry.robot} in")
                robots.remove(entry.robot)
        if robots:
            self._delete(register.c.robot.in_(robots))
            ruling = self._log(question, is_push=False)
            self._insert(dict.fromkeys(robots, rights[1]), permit.use, ruling)

    def replace_lists(self, asker: Asker, commit: Commit) -> list[str]:
        """Apply the lists of a push. Returns notes on what the operator may not expect."""
        lists = dict.fromkeys(_checked(commit.robots or ()), False)
        lists |= dict.fromkeys(_checked(commit.uploaders), True)
        entries, question = self.entries(), _digest(asker, commit)
        ruled = {entry.robot: entry for entry in entries if entry.ruling}
        old = {entry.robot: entry.may_upload for entry in entries if not entry.ruling}
        new = {robot: upload for robot, upload in lists.items() if robot not in ruled}
        if self.revision(changes.c.is_push.is_(True)) <= self._seen(question, commit.seen):
            self._log(question, is_push=True)
            self._delete(register.c.ruling == 0)
            self._insert(new, True, 0)
        elif new != old:
            raise self._conflict("the lists of robots for")
        dropped = [f"{robot} is no longer listed for it." for robot in old if robot not in new]
        overruled = [_override_note(entry, lists.get(robot)) for robot, entry in ruled.items()]
        return [*filter(None, overruled), *dropped]

    def _seen(self, question: str, claimed: int | None) -> int:
        """The latest revision that the sender can have seen. For a repeated request, that is at
        most the revision before it was first applied."""
        first = self.revision(changes.c.question == question)
        latest = first - 1 if first else self.revision()
        return latest if claimed is None else min(claimed, latest)

    def _log(self, question: str, is_push: bool) -> int:
        number = self.revision() + 1
        row = {"building": self._building, "number": number, "question": question}
        self._connection.execute(changes.insert(), row | {"is_push": is_push})
        return number

    def _delete(self, which: sql.ColumnElement[bool]) -> None:
        self._connection.execute(register.delete().where(self._ours, which))

    def _insert(self, uploads: dict[str, bool], may_use: bool, ruling: int) -> None:
        alike = {"building": self._building, "may_use": may_use, "ruling": ruling}
        if rows := [alike | {"robot": robot, "may_upload": may} for robot, may in uploads.items()]:
            self._connection.execute(register.insert(), rows)

    def _conflict(self, what: str) -> WaypostError:
        return WaypostError(
            f"Somebody has changed {what} {self._building} since this was first asked. "
            "Nothing was changed: ask again if it is still meant."
        )


def _override_note(entry: Any, listed_upload: bool | None) -> str | None:
    """A note if an ``allow`` or a ``deny`` contradicts the lists. ``listed_upload`` is None for a
    robot that is not in them."""
    if not entry.may_use:
        stands = f"{entry.robot} stays denied, until `waypost map allow` lifts that."
        return None if listed_upload is None else stands
    if entry.may_upload == listed_upload:
        return None
    upload = "and" if entry.may_upload else "but not"
    return f"{entry.robot} may still use it {upload} upload, as set by `waypost map allow`."


def _digest(asker: Asker, body: Permit | Commit) -> str:
    return hashlib.sha256(msgspec.json.encode((asker, body))).hexdigest()


def _checked(robots: Iterable[str]) -> set[str]:
    for robot in sorted(names := set(robots)):
        if robot != ANY_ROBOT and not re.match(NAME_PATTERN, robot):
            raise WaypostError(f"{robot!r} is neither a robot's id nor {ANY_ROBOT!r}.")
    return names
