import numpy as np
import pytest

from support.data import ROOT
from support.mosquitto import Client, Mosquitto
from support.process import Process, write_toml
from waypost._common.files import read_text
from waypost._common.schema import read_toml
from waypost._maps.grid import Grid, SiteMap, SpeedMask
from waypost._maps.rosmap import write_map
from waypost.hub._config import HubConfig
from waypost.hub._maps.folder import read_folder, write_folder
from waypost.sim._campus import BUILDING, SERVER, campus


@pytest.fixture
def folder(tmp_path):
    layout = campus()
    store = layout.site_map("Store").grid
    empty, slow = (Grid(store.cells * 0 + value, 0.05, store.origin) for value in (0, 30))
    masked = SiteMap("Store", store, empty, SpeedMask(slow, 0.0, 0.01, percent=False))
    write_folder(tmp_path / "campus", *layout.draft([masked]))
    return tmp_path / "campus"


def edit(folder, old, new):
    text = read_text(folder / "portals.toml")
    assert old in text
    (folder / "portals.toml").write_text(text.replace(old, new, 1))


def test_check_passes_a_sound_building_however_it_was_saved(folder, waypost):
    text = read_text(folder / "portals.toml")
    (folder / "portals.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    (folder / "spare.yaml").touch()
    outcome = waypost("map", "check", folder, "--json")
    assert (len(outcome.json["maps"]), outcome.json["problems"]) == (9, [])
    assert "spare.yaml is left out" in outcome.err


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('link = "Office7"', "one_way = false", "Office7 cannot be reached"),
        ('link = "Office7"', 'lnik = "Office7"', "lnik` is not a known key"),
        ('"Campus"', '"../Campus"', "cannot be an address"),
        ("robot_radius = 0.18", "robot_radius = 0", "robot_radius"),
        ("version = 1", 'uploaders = ["a"]', "`uploaders` needs `robots`"),
        ("keepout/Store", "keepout/Gone", "Gone.yaml: no such file"),
    ],
)
def test_check_and_push_name_what_is_wrong(folder, waypost, old, new, complaint):
    edit(folder, old, new)
    for command in ("check", "push"):
        code, out, err = waypost("map", command, folder)
        assert (code, out) == (1, "") and complaint in err


def test_a_folder_of_one_map_needs_only_an_address(folder, tmp_path):
    (single := tmp_path / "single").mkdir()
    for name in ("Store.yaml", "Store.pgm"):
        (folder / name).rename(single / name)
    (single / "._Store.yaml").write_bytes(b"\0\5\x16\7Mac OS X")
    (single / "portals.toml").write_text('zip = 56037\naddress = "Main St."')
    draft = read_folder(single, pytest.fail).draft
    assert (draft.code, list(draft.maps)) == ("56037/Main St.", ["Store"])


def test_a_map_that_robots_would_refuse_is_warned_of(tmp_path):
    write_map(Grid(np.zeros((4001, 4000), np.uint8), 0.05), tmp_path / "hangar.yaml")
    (tmp_path / "portals.toml").write_text('zip = 1\naddress = "A"')
    read_folder(tmp_path, (warnings := []).append)
    assert ["max_cells" in warning for warning in warnings] == [True]


def test_each_printed_tag_reads_back(folder, waypost, tmp_path):
    assert waypost("tag", "make", "portal", folder, "--out", tmp_path / "all.pdf").code == 0
    assert b"/Count 10" in (tmp_path / "all.pdf").read_bytes()
    page = tmp_path / "one.png"
    assert (
        waypost("tag", "make", "portal", folder, "--id", 0, "--out", page, "--dpi", 100).code == 0
    )
    found = waypost("tag", "read", page, "--json").json[str(page)]
    assert {tag.get("text", tag.get("id")) for tag in found} == {
        0,
        f"{SERVER}, 00100, Campus, CorridorA",
    }


def test_the_example_configuration_is_the_defaults():
    example, default = read_toml(ROOT / "config" / "hub.toml", HubConfig), HubConfig()
    assert (example.hub, example.mqtt, example.maps) == (default.hub, default.mqtt, default.maps)


@pytest.mark.realtime
def test_push_list_and_pull_through_a_real_broker_with_a_size_limit(folder, waypost, tmp_path):
    with Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 40000\n") as broker:
        config = write_toml(
            tmp_path / "hub.toml", {"mqtt": {"broker": broker.url}, "hub": {"id": "h"}}
        )

        def run(*arguments):
            return waypost("map", *arguments, "--broker", broker.url, "--timeout", 120, "--json")

        with Client(broker, pattern="hub/online/+") as watcher, Process("hub", "--config", config):
            watcher.until(lambda: watcher.latest("hub/online/h"))
            pushed = run("push", folder)
            assert pushed.json["changed"] and "No robot may use it yet" in pushed.err
            copy = tmp_path / "copy"
            assert "r1 is not registered" in run("pull", BUILDING, copy, "--as-robot", "r1").err
            assert run("allow", BUILDING, "r1").json == run("list").json
            assert (
                run("pull", BUILDING, copy, "--as-robot", "r1").json["sha256"]
                == pushed.json["sha256"]
            )
            assert run("push", copy).json == pushed.json | {"changed": False}
            assert "exists already" in run("pull", BUILDING, copy).err
            assert run("deny", BUILDING, "r1").json["buildings"][0]["robots"] == []
            edit(folder, "version = 1", 'robots = ["r1", "r2"]')
            assert "r1 stays denied" in run("push", folder).err
            shown = waypost("map", "list", "--broker", broker.url, "--timeout", 120).out
            assert "robots   r2\n  denied   r1\n" in shown
            assert run("allow", BUILDING, "r1").json["buildings"][0]["robots"] == ["r1", "r2"]
