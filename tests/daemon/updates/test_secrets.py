import json
import logging
import shutil
from pathlib import Path

import pytest
from msgspec.structs import replace

from support import plugin
from support.updates import KEY, SLOW, Bench
from support.waiting import wait_for
from waypost._common.errors import WaypostError
from waypost._common.schema import parse_json
from waypost._protocol.updates import Parcel, Update
from waypost._runtime.device import Device
from waypost.daemon._features.updates.difference import differences
from waypost.daemon._features.updates.sealing import generate, seal, unseal
from waypost.daemon._features.updates.secrets import public
from waypost.daemon._features.updates.sender import Change
from waypost.drivers import DeviceError
from waypost.drivers._registry import create_driver
from waypost.sim._site import Site

LOGIN = {"mqtt": {"username": "r", "password": "hunter2"}}
PARCEL = "robots/robot/config/set"
SAMPLES = Path(__file__).parent / "samples"

DRIVERS = """
from waypost.drivers import DeviceSettings, Driver, Secret

class UnmarkedSettings(DeviceSettings, frozen=True, kw_only=True):
    host: str = ""
    word: str = ""
    bypass: bool = False

class MarkedSettings(UnmarkedSettings, frozen=True, kw_only=True):
    word: Secret[str] = ""
    pin: Secret[int] | None = None

class Unmarked(Driver):
    Settings = UnmarkedSettings
    open = read = close = lambda self: []

class Marked(Unmarked):
    Settings = MarkedSettings

    def __init__(self, name, settings):
        super().__init__(name, settings)
        if settings.host == "fussy":
            raise ValueError(f"{settings.word} is too short")
"""


@pytest.fixture(autouse=True)
def drivers(tmp_path, monkeypatch):
    (tmp_path / "discreet.py").write_text(DRIVERS)
    plugin.install(tmp_path, marked="discreet:Marked", unmarked="discreet:Unmarked")
    monkeypatch.syspath_prepend(tmp_path)


def device(driver, **table):
    return {"devices": {"door": {"driver": driver} | table}}


def test_a_queued_secret_reaches_its_robot_and_nobody_else(bench, caplog):
    caplog.set_level(logging.DEBUG)
    heard = []
    bench.site.virtual.taps.append(lambda _, message: heard.append(message.payload))
    bench.node.stop()
    bench.send(LOGIN)
    last = bench.send(SLOW)
    bench.site.run(1)
    assert parse_json(bench.site.virtual.retained[PARCEL], Parcel).version == 2
    bench.node.start()
    assert bench.outcome(last).result == "confirmed"
    assert bench.config.mqtt.password == "hunter2"
    assert bench.status.pushed["mqtt"] == {"username": "r", "password": "(secret)"}
    for tables, cause in [
        ({"mqtt": {"pasword": "hunter2"}}, "`mqtt.pasword` is not a known key"),
        ({"mqtt": {"broker": "mqtt://r:hunter2@b"}}, "`broker` must look like"),
        ({"mqtt": {"broker": "r:hunter2@b"}}, "`broker` must look like"),
        (device("marked", host="fussy", word="hunter2"), "(secret) is too short"),
        (device("absent", word="hunter2"), "There is no driver 'absent'"),
    ]:
        assert cause in bench.push(tables).reason
    private = json.loads((bench.site.folder / "robot/sealing-key.json").read_text())["private"]
    for secret in ("hunter2", private):
        assert secret not in f"{heard} {caplog.text}"
    assert bench.status.sealing_key in caplog.text
    for name in ("config.json", "sealing-key.json"):
        assert (bench.site.folder / "robot" / name).stat().st_mode & 0o077 == 0


def test_sealed_tables_open_only_with_their_key_in_their_update_and_hide_their_length():
    own, other = generate(), generate()
    sealed = seal(update := Update("robot", 1, "patch", LOGIN), own.public)
    assert unseal(sealed, own) == update
    spoilt = replace(sealed.sealed, data="é")
    for changed, pair in [
        (sealed, replace(own, private=other.private)),
        (replace(sealed, number=2), own),
        (replace(sealed, robot="other"), own),
        (replace(sealed, sealed=spoilt), own),
    ]:
        with pytest.raises(WaypostError, match="damaged, or those of another"):
            unseal(changed, pair)
    longer = seal(replace(update, tables={"mqtt": {"password": "x" * 99}}), own.public)
    assert len(longer.sealed.data) == len(sealed.sealed.data)
    with pytest.raises(WaypostError, match="not a usable key"):
        seal(update, "x25519:" + "A" * 43)


def test_a_robot_with_no_key_is_sent_no_secret_but_all_else_in_format_1(bench):
    (path := bench.site.folder / "robot/sealing-key.json").write_text("{torn")
    bench.power_cut()
    with pytest.raises(WaypostError, match="has published no sealing key"):
        bench.send(LOGIN)
    assert PARCEL not in bench.site.virtual.retained
    assert bench.push(SLOW).result == "confirmed"
    assert parse_json(bench.site.virtual.retained[PARCEL], Parcel).version == 1
    assert path.read_text() == "{torn"


def test_a_key_outlasts_a_restart_but_not_its_state_folder_and_that_is_noticed(bench):
    known = bench.status.sealing_key
    bench.power_cut()
    assert bench.status.sealing_key == known
    bench.node.stop()
    queued = bench.send(LOGIN)
    shutil.rmtree(bench.site.folder / "robot")
    bench.node.start()
    assert "Push it again" in bench.outcome(queued).reason
    with pytest.raises(WaypostError, match="not the one known here"):
        bench.sender.send("robot", [Change(KEY, "patch", LOGIN)], known)
    assert bench.push(LOGIN).result == "confirmed"


@pytest.mark.parametrize("taken_before", [False, True])
def test_a_parcel_of_format_1_is_taken_and_its_password_taken_off_the_broker(bench, taken_before):
    parcel, network = (SAMPLES / "parcel-1.json").read_bytes(), bench.site.virtual
    (signed,) = parse_json(parcel, Parcel).updates
    for _ in range(1 + taken_before):
        bench.node.stop()
        network.route("desk", PARCEL, parcel, True)
        bench.site.run(1)
        assert bench.sender.exposed("robot") == [3]
        bench.node.start()
        assert bench.site.run(20, lambda: PARCEL not in network.retained)
        assert bench.outcome(signed).result == "confirmed"
    assert bench.config.mqtt.password == "hunter2"


def test_an_update_queued_behind_a_clear_password_is_not_lost_with_it(bench):
    bench.node.stop()
    bench.site.virtual.route("desk", PARCEL, (SAMPLES / "parcel-1.json").read_bytes(), True)
    bench.site.run(1)
    last = bench.send({"robot": {"radius": 0.2}})
    bench.node.start()
    assert bench.outcome(last).result == "confirmed"
    assert bench.site.run(2, lambda: PARCEL not in bench.site.virtual.retained)


@pytest.mark.parametrize("kind", [DeviceError, OSError, KeyError])
def test_a_device_that_fails_does_not_tell_its_secret(kind, caplog):
    driver = create_driver("door", {"driver": "marked", "word": "hunter2"})

    def refuse():
        raise kind(f"{driver.settings.word} was refused.")

    driver.open, door = refuse, Device(driver)
    door.start()
    health = wait_for(lambda: door.health)
    door.stop()
    assert "(secret) was refused" in health.problem
    assert "hunter2" not in caplog.text


def test_the_schemas_decide_what_is_secret(waypost):
    keys = waypost("schema", "config").json["$defs"]["MqttSettings"]["properties"]
    assert [name for name, key in keys.items() if '"secret": true' in json.dumps(key)] == [
        "password"
    ]
    plain = device("bno055", compass=True) | {"map": {"places": {"passage": {"x": 9}}}}
    plain |= {"mqtt": {"broker": "mqtts://b:1", "key_file": "k", "password": None}}
    assert public(plain, {}) == plain
    given = {"host": "h", "word": "w", "bypass": True}
    marked = given | {"word": "(secret)"}
    assert public(device("marked", **given, pin=7), {}) == device(
        "marked", **marked, pin="(secret)"
    )
    assert public(device("unmarked", **given), {}) == device(
        "unmarked", **marked | {"host": "(secret)"}
    )
    assert public(device("absent", rate=1), {}) == device("absent", rate="(secret)")
    patch = {"devices": {"door": given}}
    assert public(patch, device("marked")) == {"devices": {"door": marked}}


def test_a_diff_shows_places_and_every_secret_that_may_change_but_not_its_value():
    own = LOGIN | {"map": {"places": {"passage": {"x": 1, "y": 2}}}}
    with Site() as site:
        local = Bench(site, **own).status.local
    changed = ['- mqtt.password = "(secret)"', '+ mqtt.password = "(secret)"']
    moved = ["- map.places.passage.x = 1", "+ map.places.passage.x = 9"]
    pushed = public(LOGIN, {})
    assert differences(local, {}, {"map": {"places": {"passage": {"x": 9}}}}, False) == moved
    assert differences(local, {}, LOGIN, False) == changed
    assert differences(local, pushed, {}, True) == changed
    assert differences(local, pushed, {"mqtt": {"username": "r"}}, False) == []
    assert differences(local, {}, {"mqtt": {"password": None}}, False) == changed[:1]
    elsewhere = device("absent", rate=1)
    assert differences(elsewhere, {}, device("absent", rate=1, word="hunter2"), False) == [
        '+ devices.door.word = "(secret)"'
    ]
