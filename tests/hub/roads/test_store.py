import numpy as np
import pytest

from support.roads import HERE, degrees, street
from waypost._common.errors import WaypostError
from waypost._maps.geodesy import Enu, separation
from waypost.hub._database import Database
from waypost.hub._roads.store import RoadStore

BEND = [(0, 0), (300, 0), (300, 200)]


@pytest.fixture
def store(database_url):
    database = Database(database_url)
    yield RoadStore(database)
    database.close()


def everything(store):
    return store.near(np.array([degrees(0, 0)]), 1000)


def put(store, *roads):
    return dict(store.put(roads, "file"))


def test_the_index_finds_exactly_what_is_in_the_radius_anywhere(store):
    for frame in (HERE, Enu(0, 179.9999), Enu(-89.999, 3), Enu(70, -0.0001)):
        ends = np.random.default_rng(0).uniform(-350, 350, (12, 2, 2)).tolist()
        roads = [street(*pair, frame=frame) for pair in ends]
        put(store, *roads)
        pieces, centre = np.concatenate([road.pieces for road in roads]), degrees(30, 40, frame)
        near = separation(pieces["latitude"], pieces["longitude"], *centre) <= 200
        found = store.near(np.array([centre]), 200)
        assert sorted(found["latitude"]) == sorted(pieces["latitude"][near]) != []


def test_a_route_gets_its_corridor(store):
    put(store, street(*BEND), street((0, 100), (200, 100)))
    pieces = store.near(np.array([degrees(*point) for point in BEND]), 30)
    assert pieces["length"].sum() == pytest.approx(500, abs=0.1)
    with pytest.raises(WaypostError, match="longer than"):
        store.near(np.array([[0, 0], [1, 1]]), 30)


def test_the_same_road_is_never_stored_twice(store):
    assert put(store, street(*BEND)) == {"added": 1}
    redrawn = street((0, 0.3), (111, 0), (300.2, 0), (300, 200))
    for again in (street(*BEND), street(*BEND[::-1]), redrawn, street(*BEND, osm_id=4)):
        assert "added" not in put(store, again)
    assert put(store, street((50, 0), (120, 0))) == {"unchanged": 1}
    assert put(store, street(*BEND, (400, 200))) == {"updated": 1}
    assert everything(store)["length"].sum() == pytest.approx(600, abs=1)
    assert put(store, street((0, 4), (300, 4)), street((9, -9), (9, 9))) == {"added": 2}


def test_a_way_that_moved_leaves_nothing_behind(store):
    put(store, street(*BEND, osm_id=1))
    assert put(store, street((0, 500), (100, 500), osm_id=1)) == {"updated": 1}
    assert everything(store)["length"].sum() == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize("osm_id", [None, 1])
def test_heights_are_gained_and_never_lost(store, osm_id):
    put(store, street(*BEND, osm_id=osm_id))
    surveyed = street((0, 0, 5), (123, 0, 6), (300, 0, 7), (300, 200, 9), osm_id=osm_id)
    assert put(store, surveyed) == {"updated": 1}
    assert put(store, street(*BEND, osm_id=osm_id)) == {"unchanged": 1}
    assert sorted(everything(store)["height"]) == sorted(surveyed.pieces["height"])


def test_two_extracts_each_bring_their_part_of_a_way(store):
    west, east = street(*BEND[:2], None, osm_id=1), street(None, *BEND[1:], osm_id=1)
    outcomes = [put(store, part) for part in (west, east, west)]
    assert outcomes == [{"added": 1}, {"updated": 1}, {"unchanged": 1}]
    assert everything(store)["length"].sum() == pytest.approx(500, abs=0.1)


def test_roads_can_be_drawn_listed_and_removed(store):
    name = "'; DROP TABLE roads; --"
    put(store, street((0, 0), (4, 0), name=name))
    (feature,) = store.geojson(*degrees(0, 0), 100)["features"]
    assert feature["properties"]["name"] == name
    ends = [degrees(0, 0)[::-1], degrees(4, 0)[::-1]]
    assert np.allclose(feature["geometry"]["coordinates"], [ends], rtol=0, atol=2e-7)
    assert store.sources() == [("file", 1, pytest.approx(4), 0)]
    assert (store.remove("other"), store.remove("file"), len(everything(store))) == (0, 1, 0)
