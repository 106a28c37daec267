from contextlib import closing, suppress
from pathlib import Path

import pytest

from support.buildings import Desk, noisy_building
from waypost._common.errors import WaypostError
from waypost._maps.blob import Blob
from waypost._protocol import map_store
from waypost.hub._database import Database
from waypost.hub._maps import store
from waypost.sim._campus import BUILDING, start_hub

DRAFT, BUNDLES = noisy_building(40)


class Office(Desk):
    def __init__(self, database):
        super().__init__(database=database)
        self.url, self.ann, self.asked = database, self.transfers(), []
        self.fleet = {name: self.transfers(f"robots/{name}") for name in ("r1", "r2", "r3")}
        self.virtual.taps.append(lambda _, message: self.asked.append(message))

    def ask(self, question, body):
        return self.play(self.ann.ask(question, body))

    def push_lists(self, *robots, **more):
        return self.play(self.ann.push(DRAFT, BUNDLES.values(), robots=[*robots], **more)).notes

    def permit(self, robot, use, **more):
        return self.ask(map_store.PERMIT, map_store.Permit(BUILDING, [robot], use, **more))

    def admitted(self):
        """Those that can fetch the building, which must be those that are shown it."""
        fetched, shown = [], []
        for name, robot in self.fleet.items():
            with suppress(WaypostError):
                assert self.play(robot.download(BUILDING, DRAFT.maps["hall"].blob))
                fetched.append(name)
            shown += [name] * bool(self.play(robot.ask(map_store.LIST, map_store.After())).listed)
        assert fetched == shown
        return fetched

    listed = property(lambda self: self.ask(map_store.LIST, map_store.After()).listed)
    revision = property(
        lambda self: self.ask(map_store.CURRENT, map_store.Which(BUILDING)).revision
    )


@pytest.fixture
def office(database_url):
    with Office(database_url) as office:
        yield office


def test_a_push_changes_its_own_lists_but_no_allow_or_deny_and_says_so(office):
    assert office.push_lists("r1", "r2", uploaders=["mapper"]) == []
    office.permit("r1", False)
    office.permit("r3", True)
    office.permit("mapper", True)
    assert office.push_lists("r1", "r2", uploaders=["mapper"]) == [
        "mapper may still use it but not upload, as set by `waypost map allow`.",
        "r1 stays denied, until `waypost map allow` lifts that.",
        "r3 may still use it but not upload, as set by `waypost map allow`.",
    ]
    assert office.admitted() == ["r2", "r3"]
    assert (office.listed.uploaders, office.listed.denied) == ([], ["r1"])
    assert "r2 is no longer listed for it." in office.push_lists()
    office.permit("r1", True)
    assert office.admitted() == ["r1", "r3"]


def test_a_denial_wins_over_any_robot(office):
    office.push_lists("*", "r2")
    office.permit("r1", False)
    office.permit("*", True)
    assert office.admitted() == ["r2", "r3"]
    office.permit("*", False)
    office.push_lists("*", "r2")
    assert office.admitted() == ["r2"]


def test_a_late_repeat_of_any_change_undoes_nothing_at_another_hub(office):
    office.push_lists("r1", "r2", "r3")
    office.permit("r1", True, upload=True)
    office.permit("r2", False)
    office.permit("r1", False)
    office.permit("r2", True)
    office.push_lists("r1", "r2")
    before = office.listed
    changes = [m for m in office.asked if m.topic.endswith(("map-permit", "map-commit"))]
    assert len(changes) == 6
    start_hub(office, "second", office.url)
    office.hub.stop()
    for message in [*changes, *reversed(changes)]:
        office.virtual.route("ann", message.topic, message.payload, False)
        office.run(0.2)
        assert office.listed == before
    assert office.admitted() == ["r2"]


def test_a_change_that_first_arrives_after_a_later_one_is_refused(office):
    office.push_lists("r1", "r2")
    office.permit("r1", False)
    seen = office.revision
    office.permit("r1", False)
    office.push_lists("r1")
    with pytest.raises(WaypostError, match="changed the rights of r1"):
        office.permit("r1", True, seen=seen)
    late = map_store.Commit(BUILDING, Blob.of(DRAFT.encode()), None, robots=["r2"], seen=seen)
    with pytest.raises(WaypostError, match="changed the lists"):
        office.ask(map_store.COMMIT, late)
    office.permit("r3", True, seen=seen)
    assert office.admitted() == ["r3"]


def test_a_slow_push_does_not_undo_the_lists_of_one_that_overtook_it(office):
    office.push_lists("r1", "r2")
    slow = office.transfers("operators/bob").push(DRAFT, BUNDLES.values(), robots=["r1", "r2"])
    next(slow)
    office.run(1)
    office.push_lists("r1")
    with pytest.raises(WaypostError, match="changed the lists"):
        office.play(slow)
    assert office.admitted() == ["r1"]


def test_a_robot_that_is_denied_while_its_upload_is_surveyed_changes_nothing(office, monkeypatch):
    office.push_lists(uploaders=["r1"])
    maps, survey = store.MapStore(office.hub.service.database, 10, float), store.survey

    def slow(*arguments):
        result = survey(*arguments)
        maps.permit(store.LOCAL, map_store.Permit(BUILDING, ["r1"], False), b"")
        return result

    monkeypatch.setattr(store, "survey", slow)
    draft, bundles = noisy_building(60)
    with pytest.raises(WaypostError, match="it was denied"):
        office.play(office.fleet["r1"].push(draft, bundles.values()))
    assert len(office.listed.versions) == 1


def test_a_database_of_version_1_keeps_its_maps_and_permits(database_url):
    with closing(Database(database_url)) as database, database.write("sample") as connection:
        sample = Path(__file__).parent / "samples" / f"maps-1.{connection.dialect.name}.sql"
        for statement in filter(None, sample.read_text().split(";\n")):
            connection.exec_driver_sql(statement)
    with Office(database_url) as office:
        listed, robot = office.listed, office.fleet["r3"]
        assert (listed.robots, listed.uploaders) == (["mapper", "r1", "r3"], ["mapper"])
        assert office.play(robot.current(BUILDING)).sha256.startswith("6ebefcfd")
        hall = store.MapStore(office.hub.service.database, 10, float).site_map(BUILDING, "hall")
        assert hall.grid.cells.shape == (40, 40)
        office.permit("r1", False)
        assert "r3 is no longer listed for it." in office.push_lists("r1", "r2")
        assert office.admitted() == ["r2"]
