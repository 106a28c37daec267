import shutil
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pytest

from support.process import write_toml
from support.updates import KEY, SLOW, UPDATES, Bench
from waypost._maps.grid import Grid
from waypost._maps.rosmap import write_map, write_values
from waypost._protocol.updates import Update
from waypost.daemon._config.local import LocalFile
from waypost.daemon._features.updates.signing import sign
from waypost.daemon._features.updates.store import ConfigStore
from waypost.sim._site import Site

BARE = {"map": {"file": "half.yaml"}}
MASKED = {"map": {"file": "half.yaml", "keepout": "half.yaml", "speed": "slow.yaml"}}
BOTH = MASKED | {"portals": {"read_tags": False}, "hitchhiking": {"take_rides": False}}


class Robot:
    """Its speed mask allows half of 0.4 m/s in the rows that are occupied in ``half.yaml``."""

    def __init__(self, folder):
        self.folder, self.numbers = folder, count(10)
        for name, rows in {"less": 4, "half": 5, "copy": 5, "more": 6}.items():
            cells = np.zeros((10, 10), np.uint8)
            cells[:rows] = 1
            write_map(grid := Grid(cells, 0.05), folder / f"{name}.yaml")
            speed = "slow" if name == "half" else f"slow-{name}"
            write_values(Grid(cells * 50, 0.05), folder / f"{speed}.yaml")
        write_map(replace(grid, origin=grid.origin._replace(x=9.0)), folder / "moved.yaml")

    def start(self, own):
        own = own | {"robot": {"state_dir": "."}, "updates": UPDATES}
        self.store = ConfigStore(LocalFile(write_toml(self.folder / "r.toml", own)), lambda _: None)
        return self.store.begin()

    def push(self, tables, kind="patch"):
        """The reason for a refusal."""
        if self.store.take(sign(Update("robot", next(self.numbers), kind, tables), KEY), (), bool):
            self.store.confirm()
        return self.store.ledger.outcomes[-1].reason


@pytest.fixture
def robot(tmp_path):
    return Robot(tmp_path)


@pytest.mark.parametrize("kind", ["patch", "file"])
@pytest.mark.parametrize(
    ("own", "tables", "key"),
    [
        (MASKED, {"map": None}, "map"),
        (MASKED, {"map": None, "portals": {}}, "map"),
        (BARE, {"map": {"file": "less.yaml"}}, "map.file"),
        (MASKED, {"map": {"file": "more.yaml"}}, "map.file"),
        (MASKED, {"map": {"keepout": None}}, "map.keepout"),
        (MASKED, {"map": {"keepout": "less.yaml"}}, "map.keepout"),
        (MASKED, {"map": {"keepout": "moved.yaml"}}, "map.keepout"),
        (MASKED, {"map": {"speed": None}}, "map.speed"),
        (MASKED, {"map": {"speed": "slow-less.yaml"}}, "map.speed"),
        (MASKED, {"map": {"speed_base": 101}}, "map.speed_base"),
        (MASKED, {"map": {"speed_multiplier": -0.9}}, "map.speed_multiplier"),
        (MASKED, {"map": {"speed_in": "m/s"}}, "map.speed_in"),
        (
            {"map": MASKED["map"] | {"speed_base": 80}},
            {"map": {"speed_base": None}},
            "map.speed_base",
        ),
        (BARE, {"portals": {}}, "portals"),
        (BOTH, {"portals": {"read_tags": None}}, "portals.read_tags"),
        (BOTH, {"portals": {"wake_at_start": True}}, "portals.wake_at_start"),
        (BOTH, {"portals": {"building": "1/A"}}, "portals.building"),
        (BOTH, {"portals": {"servers": ["a"]}}, "portals.servers"),
        ({"portals": {}}, BARE, "map"),
        ({"portals": {}}, BARE | {"portals": None}, "map"),
        (MASKED, {"hitchhiking": {}}, "hitchhiking.take_rides"),
        (BOTH, {"hitchhiking": {"take_rides": None}}, "hitchhiking.take_rides"),
    ],
)
def test_no_push_loosens_the_robots_own_map_or_masks(robot, own, tables, key, kind):
    before = robot.start(own)
    assert f"`{key}`" in robot.push(tables, kind)
    assert robot.start(own) == before


@pytest.mark.parametrize(
    ("own", "tables"),
    [
        (MASKED, {"map": {"places": {"dock": {"x": 0.1, "y": 0.4}}, "name": "hall"}}),
        (MASKED, {"map": {"file": "copy.yaml", "keepout": "more.yaml", "speed": "slow-more.yaml"}}),
        (MASKED, {"map": {"speed_base": 90}}),
        (MASKED, {"map": {"speed_in": "m/s", "speed_base": 0, "speed_multiplier": 0.004}}),
        (MASKED, {"hitchhiking": {"take_rides": False}}),
        (BARE, MASKED),
        (BOTH, {"portals": None}),
        (BOTH, {"portals": {"timeout": 5}}),
        ({}, MASKED | {"portals": {}}),
    ],
)
def test_what_loosens_nothing_can_be_pushed_and_taken_back(robot, own, tables):
    before = robot.start(own)
    assert robot.push(tables) is None
    assert robot.start(own) != before
    assert robot.push({}, "rollback") is None
    assert robot.start(own) == before


def test_a_mask_added_to_the_own_file_wins_over_earlier_pushes_and_their_rollback(robot):
    robot.start(BARE)
    assert robot.push({"map": {"keepout": "less.yaml", "speed": None, "speed_base": 120}}) is None
    assert robot.push(SLOW) is None
    config = robot.start(MASKED)
    assert (config.map, config.robot.max_speed) == (robot.store.local.config.map, 0.2)
    assert "`map.keepout`" in robot.push({}, "rollback")
    assert robot.push({"robot": {"max_turn_rate": 1}}) is None


def test_a_mask_that_an_earlier_version_let_a_push_unset_is_back_and_its_absence_not_shown():
    with Site() as site:
        (site.folder / "robot").mkdir()
        sample = Path(__file__).parent / "samples/config-1.json"
        shutil.copy(sample, site.folder / "robot/config.json")
        bench = Bench(site, map={"keepout": "floor.yaml"})
        assert bench.node.robot.maps.current.keepout and bench.config.robot.max_speed == 0.2
        assert bench.status.pushed == SLOW | {"map": {}}
        assert bench.push({"map": {"keepout": None}}).result == "refused"
