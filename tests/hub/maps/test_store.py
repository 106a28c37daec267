import pytest
from msgspec.structs import replace

from support.buildings import Desk, noisy_building
from waypost._common.errors import WaypostError
from waypost._maps.blob import Blob
from waypost._maps.building import Building, SubMap
from waypost._protocol import map_store
from waypost.hub._maps import schema
from waypost.hub._maps.blobs import Blobs
from waypost.hub._maps.service import MapService
from waypost.sim._campus import BUILDING, campus


@pytest.fixture
def desk(database_url):
    with Desk(database=database_url) as desk:
        yield desk


def store(desk):
    return desk.hub.service.part(MapService).store


def push(desk, who, seed, **options):
    draft, bundles = noisy_building(60, seed)
    return desk.play(who.push(draft, bundles.values(), **options)).version


def history(desk):
    return [version.sha256 for version in store(desk).buildings()[0].versions]


def test_a_building_is_served_after_a_restart(desk):
    layout = campus()
    desk.push(*layout.draft())
    desk.hub.kill()
    desk.hub.service.database.close()
    desk.hub.start()
    robot = desk.transfers("robots/robot")
    building = Building.decode(
        desk.play(robot.download(BUILDING, desk.play(robot.current(BUILDING))))
    )
    assert building == store(desk).building(BUILDING)
    assert building.maps["CorridorB"].tag(2).to_tags[3] == pytest.approx(4.4, abs=0.5)
    office = store(desk).site_map(BUILDING, "Office7")
    assert (office.grid.cells == layout.site_map("Office7").grid.cells).all()
    assert list(office.places) == ["Office 7"]


def test_a_robot_reads_only_the_buildings_it_is_registered_for(desk):
    secret, bundles = noisy_building(60)
    desk.push(secret, bundles, robots=["other"])
    desk.push(*noisy_building(60, 1, "1/Ünï street"))
    robot, blob = desk.transfers("robots/robot"), secret.maps["hall"].blob
    for task, complaint in (
        (robot.current(BUILDING), "robot is not registered for building 00100/Campus"),
        (robot.download(BUILDING, blob), "not registered"),
        (robot.download("1/Ünï street", blob), "does not hold"),
        (robot.current("1/x' OR ''='"), "has no building"),
        (
            robot.ask(map_store.PERMIT, map_store.Permit(BUILDING, ["robot"], True)),
            "Only an operator",
        ),
    ):
        with pytest.raises(WaypostError, match=complaint):
            desk.play(task)
    assert desk.play(robot.ask(map_store.LIST, map_store.After())).listed.building == "1/Ünï street"
    operator = desk.transfers()
    desk.play(operator.ask(map_store.PERMIT, map_store.Permit(BUILDING, ["*"], True)))
    assert desk.play(robot.download(BUILDING, blob)) == bundles["hall"]
    desk.play(operator.ask(map_store.PERMIT, map_store.Permit(BUILDING, ["*"], False)))
    with pytest.raises(WaypostError, match="not registered"):
        desk.play(robot.current(BUILDING))


def test_only_a_permitted_robot_uploads_and_it_cannot_permit_others(desk):
    operator, mapper, plain = map(
        desk.transfers, ("operators/ann", "robots/mapper", "robots/plain")
    )
    push(desk, operator, 0, robots=["plain"], uploaders=["mapper"])
    with pytest.raises(WaypostError, match="but not upload"):
        push(desk, plain, 1)
    for options in ({"robots": ["*"]}, {"force": True}):
        with pytest.raises(WaypostError, match="Only an operator"):
            push(desk, mapper, 1, **options)
    version = push(desk, mapper, 1)
    (listed,) = store(desk).buildings()
    assert (listed.versions[0].sha256, listed.versions[0].pushed_by) == (version, "robots/mapper")
    assert (listed.robots, listed.uploaders) == (["mapper", "plain"], ["mapper"])


def test_a_robot_cannot_upload_a_larger_map_than_robots_take(desk, monkeypatch):
    monkeypatch.setattr("waypost.hub._maps.store.ROBOT_CELLS", 3000)
    operator, mapper = map(desk.transfers, ("operators/ann", "robots/mapper"))
    version = push(desk, operator, 0, robots=[], uploaders=["mapper"])
    assert push(desk, mapper, 0) == version
    with pytest.raises(WaypostError, match="3,600 cells; the limit is 3,000"):
        push(desk, mapper, 1)


def test_a_push_is_all_or_nothing(desk, monkeypatch):
    operator = desk.transfers()
    before = [push(desk, operator, 0)]
    draft, bundles = noisy_building(60, 1)
    rubbish = replace(draft, maps={"hall": SubMap(Blob.of(b"rubbish"))})
    apart = replace(draft, maps=draft.maps | {"annex": draft.maps["hall"]})
    for task, complaint in (
        (operator.push(draft, []), "does not hold"),
        (operator.push(rubbish, [b"rubbish"]), "damaged"),
        (operator.push(apart, bundles.values()), "cannot be reached"),
        (operator.push(draft, [], robots=["no/good"]), "neither a robot's id"),
        (operator.push(draft, [], Blob.of(b"stale")), "Somebody else has pushed"),
    ):
        with pytest.raises(WaypostError, match=complaint):
            desk.play(task)
        assert history(desk) == before
    monkeypatch.setattr(Blobs, "forget_before", lambda *_: 1 / 0)
    with pytest.raises(WaypostError, match="The hub failed"):
        push(desk, operator, 1)
    assert history(desk) == before


def test_old_versions_are_kept_for_a_while_and_then_take_no_room(desk):
    operator = desk.transfers()
    versions = [push(desk, operator, seed) for seed in range(12)]
    assert push(desk, operator, 11) == versions[-1]
    assert history(desk) == versions[:1:-1]
    earlier = desk.play(operator.current(BUILDING, versions[2][:10]))
    assert Building.decode(desk.play(operator.download(BUILDING, earlier))).code == BUILDING
    with pytest.raises(WaypostError, match="does not hold"):
        desk.play(operator.download(BUILDING, noisy_building(60, 1)[0].maps["hall"].blob))


def test_damage_in_the_store_is_caught_and_a_new_push_mends_it(desk):
    draft, bundles = noisy_building(60)
    desk.push(draft, bundles)
    blob, robot = draft.maps["hall"].blob, desk.transfers("robots/robot")
    with desk.hub.service.database.write("test") as connection:
        pieces = schema.pieces
        connection.execute(
            pieces.update().where(pieces.c.sha256 == blob.sha256).values(data=bytes(blob.size))
        )
    with pytest.raises(WaypostError, match="does not match its hash"):
        desk.play(robot.download(BUILDING, blob))
    desk.push(draft, bundles)
    assert desk.play(robot.download(BUILDING, blob)) == bundles["hall"]


def test_abandoned_uploads_do_not_pile_up(desk):
    operator = desk.transfers()
    version = push(desk, operator, 0)
    for number in range(20):
        put = map_store.Put(BUILDING, Blob(f"{number:064x}", 32 << 20), 0, 0)
        desk.play(operator.ask(map_store.PUT, put))
    with desk.hub.service.database.read() as connection:
        assert sum(row.size for row in connection.execute(schema.blobs.select())) < 512 << 20
    assert history(desk) == [version]
