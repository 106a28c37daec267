"""Killed at 200 random points while writing, each store holds the old or the new, whole."""

import shutil

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from support.killing import survivors
from support.process import write_toml
from waypost._common.ports import InlineWorkers
from waypost._maps.blob import Blob
from waypost._protocol.updates import Update
from waypost.daemon._config.local import LocalFile
from waypost.daemon._core.store import StateStore
from waypost.daemon._features.portals.cache import Cache
from waypost.daemon._features.updates.signing import public_key, sign
from waypost.daemon._features.updates.store import ConfigStore
from waypost.daemon._localization.persisted import SavedPose
from waypost.hub._maps.service import MapService
from waypost.sim._campus import BUILDING, campus, push, start_hub
from waypost.sim._site import Site

pytestmark = pytest.mark.realtime
KILLS = 50


@pytest.fixture
def after_kills(tmp_path):
    """``write(folder, n)`` stores value n. Returns all that ``read(folder)`` found."""

    def run(write, read):
        old, work = tmp_path / "old", tmp_path / "work"
        old.mkdir()
        write(old, 1)

        def prepare():
            shutil.rmtree(work, ignore_errors=True)
            shutil.copytree(old, work)

        return set(survivors(prepare, lambda: write(work, 2), lambda: read(work), KILLS))

    return run


def test_the_saved_pose(after_kills):
    def memory(folder):
        return StateStore(folder, InlineWorkers(), lambda _, text, __: pytest.fail(text))

    assert after_kills(
        lambda folder, n: memory(folder).save("pose", SavedPose(n, n, n, "map")),
        lambda folder: memory(folder).load("pose", SavedPose),
    ) == {SavedPose(n, n, n, "map") for n in (1, 2)}


def test_pushed_configuration(after_kills, tmp_path):
    key = Ed25519PrivateKey.generate()
    own = {"robot": {"state_dir": "."}, "updates": {"trusted_keys": [public_key(key)]}}

    def archive(folder):
        return ConfigStore(LocalFile(folder / "robot.toml"), lambda _: None)

    def write(folder, number):
        if number == 1:
            write_toml(folder / "robot.toml", own)
        update = Update("robot", number, "patch", {"robot": {"max_speed": number / 10}})
        archive(folder).take(sign(update, key), (), lambda _: False)
        (restarted := archive(folder)).begin()
        restarted.confirm()

    def read(folder):
        opened = archive(folder)
        assert not opened.damaged
        return opened.begin().robot.max_speed

    assert after_kills(write, read) == {0.1, 0.2}


def test_the_map_cache(after_kills):
    def write(folder, number):
        cache, data = Cache(folder, 1 << 20), bytes([number]) * 100_000
        cache.extend_part(Blob.of(data), 0, data[:40_000])
        cache.extend_part(Blob.of(data), 40_000, data[40_000:80_000])
        cache.put(Blob.of(data), data)
        cache.set_head("1/A", Blob.of(data))

    def read(folder):
        cache = Cache(folder, 1 << 20)
        return cache.get(cache.head("1/A"))

    assert after_kills(write, read) == {bytes([number]) * 100_000 for number in (1, 2)}


def test_the_hubs_database(after_kills):
    layout = campus()
    layout.rooms = {code: layout.rooms[code] for code in ("CorridorA", "Atrium1")}
    layout.tags, drafts = layout.tags[:2], {}
    for number in (1, 2):
        layout.grid.cells[20, 300 + number] = 1
        drafts[number] = layout.draft()

    def write(folder, number):
        with Site() as site:
            start_hub(site, database=str(folder / "hub.sqlite"))
            site.play(push(site, *drafts[number], robots=[f"robot{number}"]))
            for _ in range(2):  # So that a fair share of the kills falls after the commit.
                site.play(push(site, *drafts[number], robots=[f"robot{number}"]))

    def read(folder):
        with Site() as site:
            store = (
                start_hub(site, database=str(folder / "hub.sqlite")).service.part(MapService).store
            )
            marks = (store.site_map(BUILDING, "CorridorA").grid.cells == 1).sum()
            return int(marks), *store.buildings()[0].robots

    (old_marks, old_robot), (new_marks, new_robot) = sorted(after_kills(write, read))
    assert (new_marks - old_marks, old_robot, new_robot) == (1, "robot1", "robot2")
