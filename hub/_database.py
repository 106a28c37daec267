"""The hub's database, SQLite or PostgreSQL. Each part versions and migrates its own tables."""

import contextlib
import threading
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import sqlalchemy as sql
from sqlalchemy import Connection

from .._common.errors import WaypostError
from .._common.files import cause
from .._runtime.requests import UnavailableError

IN_MEMORY = ":memory:"

Migration = Callable[[Connection], object]

_versions = sql.Table(
    "schema_versions",
    sql.MetaData(),
    sql.Column("component", sql.String(64), primary_key=True),
    sql.Column("version", sql.Integer, nullable=False),
)


class Database:
    """Safe to use from any thread. Its calls block, so keep them off the loop."""

    def __init__(self, location: str = IN_MEMORY, folder: Path = Path()) -> None:
        """``location`` is a URL, or the name of an SQLite file, relative to ``folder``."""
        url = _url(location, folder)
        self.is_postgres = url.get_backend_name() == "postgresql"
        self.name = url.set(query={}).render_as_string() if self.is_postgres else str(url.database)
        # A database in memory is one connection, which threads must take turns at.
        self._turn = threading.RLock() if self.name == IN_MEMORY else contextlib.nullcontext()
        self._engine = _postgres(url) if self.is_postgres else _sqlite(url)

    def read(self) -> contextlib.AbstractContextManager[Connection]:
        """A transaction that sees one consistent state."""
        return self._transaction(None)

    def write(self, lock: str) -> contextlib.AbstractContextManager[Connection]:
        """A transaction, all or nothing. Those with one ``lock`` take turns, across hubs too."""
        return self._transaction(lock)

    def migrate(self, component: str, steps: Sequence[Migration]) -> None:
        """Run the steps that have not yet been run. A released step is never edited: add one."""
        with self.write("schema") as connection:
            _versions.create(connection, checkfirst=True)
            mine = _versions.c.component == component
            version = connection.scalar(sql.select(_versions.c.version).where(mine)) or 0
            if version > len(steps):
                raise WaypostError(
                    f"The database {self.name} holds version {version} of the {component} tables, "
                    f"but this hub knows only {len(steps)}. Upgrade Waypost."
                )
            if version < len(steps):
                for step in steps[version:]:
                    step(connection)
                connection.execute(_versions.delete().where(mine))
                connection.execute(
                    _versions.insert().values(component=component, version=len(steps))
                )

    def close(self) -> None:
        with self._turn:
            self._engine.dispose()

    @contextlib.contextmanager
    def _transaction(self, lock: str | None) -> Iterator[Connection]:
        try:
            with self._turn, self._engine.connect() as connection:
                if not self.is_postgres:
                    connection.exec_driver_sql("BEGIN" if lock is None else "BEGIN IMMEDIATE")
                elif lock is None:
                    connection.execution_options(isolation_level="REPEATABLE READ")
                else:
                    key = zlib.crc32(lock.encode())
                    connection.execute(sql.select(sql.func.pg_advisory_xact_lock(key)))
                yield connection
                connection.commit()
        except (sql.exc.DBAPIError, sql.exc.TimeoutError) as error:
            if isinstance(error, sql.exc.IntegrityError | sql.exc.DataError):
                raise
            reason = cause(getattr(error, "orig", error)).partition("\n")[0].rstrip(".")
            raise UnavailableError(f"Cannot use the database {self.name}: {reason}.") from error


def _url(location: str, folder: Path) -> sql.URL:
    try:
        url = (
            sql.make_url(location)
            if "://" in location
            else sql.URL.create("sqlite", database=location)
        )
    except (sql.exc.ArgumentError, ValueError):
        url = sql.URL.create("unknown")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite" or not url.database or "\0" in url.database:
        raise WaypostError(
            "`database` must be a file name, or postgresql://USER:PASSWORD@HOST/NAME."
        )
    if url.database == IN_MEMORY:
        return url
    path = folder / url.database
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WaypostError(f"Cannot make the folder of {path}: {cause(error)}.") from error
    return sql.URL.create("sqlite", database=str(path))


def _postgres(url: sql.URL) -> sql.Engine:
    # Without these, a server that has vanished would hold a lane for minutes.
    timeouts = {"connect_timeout": 10, "tcp_user_timeout": 30_000, "keepalives_idle": 30}
    unset = {key: value for key, value in timeouts.items() if key not in url.query}
    return sql.create_engine(url, pool_pre_ping=True, connect_args=unset)


def _sqlite(url: sql.URL) -> sql.Engine:
    # The driver's own transactions would leave CREATE and ALTER outside, so they are off.
    options = {"check_same_thread": False, "timeout": 20, "isolation_level": None}
    pool = sql.StaticPool if url.database == IN_MEMORY else sql.QueuePool
    engine = sql.create_engine(url, connect_args=options, poolclass=pool)

    def prepare(connection: Any, _: Any) -> None:
        for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
            connection.execute(f"PRAGMA {pragma}")

    sql.event.listen(engine, "connect", prepare)
    return engine
