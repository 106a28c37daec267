import json
import os

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from support.room import START
from support.updates import KEY, NEEDS_RESTART, OTHER, SLOW, UPDATES, Bench
from waypost._common.errors import WaypostError
from waypost._protocol.updates import Update
from waypost.daemon._app.launch import config_in_force
from waypost.daemon._config.local import LocalFile
from waypost.daemon._features.updates.signing import public_key, sign
from waypost.daemon._features.updates.store import ConfigStore
from waypost.sim._scenarios import run_headless
from waypost.sim._site import Site


def test_the_scenario():
    assert (figures := run_headless("ota"))["success"], figures


def test_a_limit_is_applied_live_and_outlasts_a_restart_with_no_network(bench):
    boot = bench.status.boot
    assert bench.push(SLOW).result == "confirmed"
    assert (bench.status.boot, bench.config.robot.max_speed) == (boot, 0.2)
    bench.site.virtual.up = False
    bench.power_cut()
    bench.site.run(15)
    assert (bench.node.robot.describe().config_version, bench.config.robot.max_speed) == (1, 0.2)
    assert config_in_force(bench.site.folder / "robot.toml").robot.max_speed == 0.2


def test_a_restart_waits_for_the_goal_to_end(bench):
    order = bench.site.operator.send("robot", "goto", x=5.5, y=2)
    update = bench.send(NEEDS_RESTART)
    bench.site.run(9)
    assert "stand idle" in bench.status.waiting_for
    assert bench.outcome(update).result == "confirmed"
    assert (order.status, bench.config.robot.radius) == ("done", 0.2)


def test_forged_altered_misdirected_old_and_replayed_updates_are_refused(bench):
    first = bench.send({"robot": {"max_speed": 0.3}})
    bench.outcome(first)
    good = sign(Update("robot", 2, "patch", SLOW), KEY)
    for signed, cause in [
        (sign(Update("robot", 2, "patch", SLOW), OTHER), "does not trust"),
        (replace(sign(Update("robot", 3, "patch"), OTHER), key=good.key), "forged or altered"),
        (replace(good, update=good.update.replace("0.2", "0.1")), "forged or altered"),
        (replace(good, signature="é"), "forged or altered"),
        (sign(Update("another", 2, "patch", SLOW), KEY), "for robot another"),
        (sign(Update("robot", 1, "patch", SLOW), KEY), "old or replayed"),
        (first, "old or replayed"),
    ]:
        assert cause in bench.inject(signed).reason
    assert (bench.status.seen, bench.config.robot.max_speed) == (1, 0.3)
    assert bench.push(SLOW).result == "confirmed"


def test_without_a_trusted_key_updates_are_off():
    with Site() as site:
        assert "Updates are off" in Bench(site, {}).push(SLOW).reason


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"robot": {"max_speed": 0.41}}, "robot.max_speed"),
        ({"robot": {"radius": 0.1}}, "robot.radius"),
        ({"robot": {"id": "other"}}, "robot.id"),
        ({"robot": None}, "robot.state_dir"),
        ({"safety": {"margin": 0}}, "safety.margin"),
        ({"safety": {"braking": 9}}, "safety.braking"),
        ({"updates": {"trusted_keys": [public_key(OTHER)]}}, "updates"),
        ({"devices": {"extra": {"driver": "kobuki", "port": "x"}}}, "devices.extra"),
        ({"robot": {"max_sped": 0.1}}, "robot.max_sped"),
        ({"map": {"file": "absent.yaml"}}, "absent.yaml"),
    ],
)
def test_what_is_invalid_or_loosens_a_limit_is_refused_by_name(bench, tables, key):
    before, outcome = bench.config, bench.push(tables)
    assert (outcome.result, bench.config) == ("refused", before)
    assert key in outcome.reason


def test_a_lidar_can_be_moved_to_another_port_but_not_removed_or_turned(tmp_path):
    own = {"robot": {"state_dir": "."}, "updates": UPDATES}
    own["devices"] = {"lidar": {"driver": "ld19", "port": "a"}}
    (tmp_path / "robot.toml").write_text(tomli_w.dumps(own))
    store = ConfigStore(LocalFile(tmp_path / "robot.toml"), lambda _: None)
    taken = [
        store.take(sign(Update("robot", n, "patch", {"devices": {"lidar": table}}), KEY), (), bool)
        for n, table in enumerate([None, {"mount": {"yaw": 3}}, {"port": "b"}], 1)
    ]
    assert [config and config.devices["lidar"]["port"] for config in taken] == [None, None, "b"]


def test_the_robots_own_file_wins_when_it_is_tightened_later(bench):
    bench.push({"robot": {"max_speed": 0.3, "max_turn_rate": 1.0}})
    path = bench.site.folder / "robot.toml"
    path.write_text(path.read_text().replace("[robot]", "[robot]\nmax_speed = 0.1"))
    bench.node.service.reload()
    bench.site.run(0.5)
    assert (bench.config.robot.max_speed, bench.config.robot.max_turn_rate) == (0.1, 1.0)


def test_a_device_that_fails_on_probation_rolls_back_but_one_broken_before_does_not(bench):
    update = bench.send(SLOW)
    bench.site.run(1.5)
    bench.node.rig.sensors["lidar"].working = False
    assert "device lidar" in bench.outcome(update).reason
    assert bench.config.robot.max_speed == 0.4
    assert bench.push(SLOW).result == "confirmed"


@pytest.mark.parametrize("tables", [SLOW, NEEDS_RESTART])
def test_a_power_cut_on_probation_rolls_back_for_good(bench, tables):
    before, update = bench.config, bench.send(tables)
    bench.site.run(3)
    assert bench.config != before
    bench.power_cut()
    assert "lost power" in bench.outcome(update).reason
    bench.site.run(8)
    assert bench.config == before


def test_a_crash_on_probation_ends_the_daemon_and_the_update_but_later_only_stops_the_robot(bench):
    def crash():
        raise KeyError("oops")

    update = bench.send(SLOW)
    bench.site.run(1.5)
    bench.node.robot.motion.constraints.add(crash)
    with pytest.raises(KeyError):
        bench.site.run(1)
    bench.power_cut()
    assert bench.outcome(update).result == "rolled_back"
    assert not bench.node.robot.gate.latched
    assert bench.push(SLOW).result == "confirmed"
    bench.node.robot.motion.constraints.add(crash)
    bench.site.run(1)
    assert "KeyError" in bench.node.robot.gate.latched


def test_a_full_disk_refuses_the_update(bench, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert "no space left" in bench.push(SLOW).reason
    assert bench.config.robot.max_speed == 0.4
    monkeypatch.undo()
    assert bench.push(SLOW).result == "confirmed"


def test_an_offline_robot_gets_every_update_on_return_and_they_roll_back_in_turn(bench):
    bench.node.stop()
    bench.send(SLOW)
    last = bench.send(NEEDS_RESTART)
    bench.node.start()
    assert bench.outcome(last).result == "confirmed"
    for expected in [(0.2, 0.2), (0.2, 0.18), (0.4, 0.18)]:
        assert (bench.config.robot.max_speed, bench.config.robot.radius) == expected
        outcome = bench.push({}, "rollback")
    assert "no earlier" in outcome.reason


def test_a_file_replaces_earlier_pushes(bench):
    bench.push(SLOW)
    bench.push({"robot": {"max_turn_rate": 1.0}}, "file")
    assert (bench.config.robot.max_speed, bench.config.robot.max_turn_rate) == (0.4, 1.0)


def test_keys_are_rotated_but_never_to_one_that_nobody_has_shown(bench):
    old, new = public_key(KEY), public_key(OTHER)
    assert "cannot remove itself" in bench.push({}, "keys", keys=(new,)).reason
    bench.send({}, "keys", keys=(old, new))
    assert bench.push({}, "keys", key=OTHER, keys=(new,)).result == "confirmed"
    bench.power_cut()
    assert "does not trust" in bench.push(SLOW).reason
    assert bench.push(SLOW, key=OTHER).result == "confirmed"


def test_a_ledger_of_format_1_opens_and_a_damaged_one_is_kept_and_turns_updates_off(bench):
    path = bench.site.folder / "robot/config.json"
    path.parent.mkdir(exist_ok=True)
    path.write_text(
        json.dumps({"version": 1, "seen": 4, "confirmed": {"number": 3, "tables": SLOW}})
    )
    bench.power_cut()
    assert (bench.status.number, bench.status.seen, bench.config.robot.max_speed) == (3, 4, 0.2)
    path.write_text("{torn")
    bench.power_cut()
    assert "Updates are off" in bench.push(SLOW).reason
    assert path.read_text() == "{torn"


def test_no_signed_nonsense_gets_past_validation_as_a_crash(bench):
    names = st.sampled_from(["robot", "mqtt", "map", "devices", "safety", "file", "driver", "a"])
    values = st.recursive(
        st.none() | st.integers(-9, 9) | st.text(max_size=3) | st.just([]),
        lambda inner: st.dictionaries(names, inner, max_size=2),
    )
    store = ConfigStore(LocalFile(bench.site.folder / "robot.toml"), lambda _: None)

    @given(st.dictionaries(names, values, max_size=2))
    def check(tables):
        number = store.ledger.seen + 1
        try:
            store.take(sign(Update("robot", number, "file", tables), KEY), (), bool)
        except WaypostError:
            return
        assert store.ledger.seen == number
        assert store.current().robot.max_speed <= 0.4

    check()


def test_a_device_that_is_still_starting_is_not_excused_from_probation(bench):
    bench.node.stop()
    update, lidar = bench.send(SLOW), bench.node.rig.sensors["lidar"]
    lidar.working = False
    bench.node.start()
    bench.site.run(2)
    lidar.working = True
    assert bench.site.run(5, lambda: bench.status.trial)
    lidar.working = False
    assert bench.outcome(update).result == "rolled_back"


def test_a_restart_for_an_update_does_not_put_the_robot_back_at_its_start():
    with Site() as site:
        bench = Bench(site, localization={"start": START._asdict()})
        site.play(site.command("robot", "goto", x=2, y=1))
        boot = bench.status.boot
        bench.send(NEEDS_RESTART)
        assert site.run(10, lambda: bench.node.robot.clock().boot != boot)
        site.run(0.1)
        assert bench.node.error[0] < 0.1
        site.run(5)
        bench.node.stop()
        bench.node.body.pose = START
        bench.node.start()
        site.run(0.1)
        assert bench.node.error[0] < 0.1


def test_a_reload_switches_updates_on_and_tells_of_new_groups():
    with Site() as site:
        bench, path = Bench(site, None), site.folder / "robot.toml"
        own = path.read_text()
        for groups in (("hall",), ("yard",)):
            path.write_text(own + tomli_w.dumps({"updates": UPDATES | {"groups": groups}}))
            bench.node.service.reload()
            site.run(2)
            assert bench.status.groups == groups
