from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sql

from support.waiting import free_port
from waypost._common.errors import WaypostError
from waypost._runtime.requests import UnavailableError
from waypost.hub._database import Database


def step(statement):
    return lambda connection: connection.exec_driver_sql(statement)


STEPS = [step("CREATE TABLE tally (n INTEGER)"), step("INSERT INTO tally VALUES (0)")]


def rows(database):
    with database.read() as connection:
        return [tuple(row) for row in connection.exec_driver_sql("SELECT * FROM tally")]


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as database:
        yield database


def test_a_migration_runs_once_and_keeps_the_data(database):
    database.migrate("tally", STEPS)
    for _ in range(2):
        database.migrate("tally", [*STEPS, step("ALTER TABLE tally ADD m INTEGER DEFAULT 7")])
    assert rows(database) == [(0, 7)]
    with pytest.raises(WaypostError, match="version 3 of the tally tables"):
        database.migrate("tally", STEPS)


def test_a_failed_migration_leaves_nothing_behind(database):
    with pytest.raises(WaypostError):
        database.migrate("tally", [*STEPS, step("NONSENSE")])
    database.migrate("tally", STEPS)
    assert rows(database) == [(0,)]


def test_hubs_take_turns_to_migrate_and_write(database, database_url):
    def hub(_):
        with closing(Database(database_url)) as own:
            own.migrate("tally", STEPS)
            for _ in range(5):
                with own.write("tally") as connection:
                    count = connection.scalar(sql.text("SELECT n FROM tally"))
                    connection.execute(sql.text("UPDATE tally SET n = :n"), {"n": count + 1})

    database.migrate("other", [])
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(hub, range(4)))
    assert rows(database) == [(20,)]


@pytest.mark.realtime
def test_a_server_that_restarts_is_found_again(postgres):
    with closing(Database(postgres.new_database())) as database:
        database.migrate("tally", STEPS)
        postgres.stop()
        try:
            with pytest.raises(UnavailableError):
                rows(database)
        finally:
            postgres.start()
        assert rows(database) == [(0,)]


def test_a_database_that_cannot_be_used_is_named_without_its_password(tmp_path):
    (tmp_path / "notes.txt").write_text("Not a database at all. " * 20)
    for location, complaint in {
        "notes.txt": "not a database",
        "notes.txt/hub.sqlite": "Cannot make the folder",
        "mysql://me:secret@127.0.0.1/db": "must be a file name",
        f"postgresql://me:secret@127.0.0.1:{free_port()}/db": "Cannot use the database",
    }.items():
        with pytest.raises(WaypostError, match=complaint) as caught:
            Database(location, tmp_path).migrate("tally", STEPS)
        assert "secret" not in str(caught.value)
