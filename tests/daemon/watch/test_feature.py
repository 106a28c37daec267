import json

import numpy as np
import pytest

from support.landmarks import Office
from support.room import START, room
from waypost._common.geometry import Pose
from waypost._maps.grid import OCCUPIED
from waypost.sim._site import Site
from waypost.sim._world import Obstacle

LAYERS = ["scan", "path", "obstacles", "landmarks"]


@pytest.fixture
def site():
    with Site() as site:
        site.heard = []
        site.virtual.taps.append(
            lambda _, m: "/watch/" in m.topic and site.heard.append((m.topic, m.payload))
        )
        yield site


@pytest.fixture
def robot(site):
    site.build(room().grid).add_obstacle(Obstacle(2.5, 1, 0.15))
    robot = site.add_robot("r", START, room())
    site.run(1)
    return robot


def heard(site, layer):
    return [json.loads(data) for topic, data in site.heard if topic == f"robots/r/watch/{layer}"]


def points(layer):
    return np.reshape(layer["points"], (-1, 2)) / 100


def test_nothing_is_sent_before_a_lease_or_after_it(site, robot):
    site.run(2)
    assert not site.heard
    site.operator.send("r", "watch", layers=["scan"], seconds=2)
    site.run(5)
    assert 9 <= len(heard(site, "scan")) == len(site.heard) <= 11


def test_one_watcher_cannot_cut_another_short(site, robot):
    site.operator.send("r", "watch", layers=["path"], seconds=5)
    site.run(0.5)
    site.operator.send("r", "watch", layers=["path"], seconds=0.1)
    site.run(6)
    assert len(heard(site, "path")) >= 10


def test_the_layers_lie_where_the_things_are_and_the_goal_goes_on(site, robot):
    order = site.operator.send("r", "goto", x=5, y=1)
    site.run(1)
    site.operator.send("r", "watch", layers=LAYERS)
    site.run(1)
    scan, grid = heard(site, "scan")[-1], room().grid
    walls = grid.to_world(np.argwhere(grid.cells == OCCUPIED)[:, ::-1] + 0.5)
    hits = Pose(*scan["pose"]).transform(points(scan))
    gaps = np.linalg.norm(hits[:, None] - walls, axis=2).min(axis=1)
    assert len(hits) > 300
    assert np.median(gaps) < 0.06
    path = points(heard(site, "path")[-1])
    assert path[-1] == pytest.approx((5, 1), abs=0.06)
    assert Pose(*path[0]).distance(robot.body.pose) < 0.5
    assert np.median(points(heard(site, "obstacles")[-1]), axis=0) == pytest.approx(
        (2.5, 1), abs=0.2
    )
    assert site.run(60, lambda: order.ended)
    assert order.status == "done"


def test_landmarks_are_listed_once_seen(site):
    office = Office(site)
    text = office.hang(3.1, 5.2)
    office.hang(3.0, 5.6, text="a shopping list")
    site.run(0.5)
    site.operator.send("r", "watch", layers=LAYERS)
    site.run(2.5)
    (seen,) = heard(site, "landmarks")[-1]["landmarks"]
    assert (seen["text"], seen["x"], seen["y"]) == (text, 3.1, 5.2)
    assert seen["age"] < 1


@pytest.mark.parametrize("fields", [{"layers": ["secrets"]}, {"seconds": 1e6}, {"map_from": -1}])
def test_a_bad_watch_is_rejected_by_name(site, robot, fields):
    order = site.operator.send("r", "watch", **fields)
    site.run(0.5)
    assert order.status == "rejected"
    assert next(iter(fields)) in order.reason
