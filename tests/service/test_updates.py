"""``waypost config`` and real daemons, through a broker that is closed to strangers."""

import json
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
import tomli_w

from support.closed_site import ClosedBroker
from support.process import Process
from support.waiting import wait_for
from waypost._common.ports import Delivery
from waypost._common.schema import parse_json
from waypost._protocol.topic import encode
from waypost._protocol.updates import ConfigStatus, Outcome, Parcel
from waypost.daemon._features.updates.sealing import generate

pytestmark = pytest.mark.realtime


def test_a_fleet_is_updated_over_tls(tmp_path, waypost):
    members = {"r1": "robot", "r2": "robot", "desk": "operator"}
    old, new = tmp_path / "old.key", tmp_path / "new.key"
    trusted = waypost("config", "keygen", old, "--json").json["public_key"]
    assert waypost("config", "keygen", new).code == 0
    assert "exists already" in waypost("config", "keygen", new).err

    with ExitStack() as stack:
        broker = stack.enter_context(ClosedBroker(tmp_path, members, passwords=["r2"]))

        def config(*words):
            return waypost("config", *words, "--login", broker.login("desk"), "--json")

        def results(outcome):
            return [entry["result"] for entry in json.loads(outcome.out).values()]

        def shown():
            return waypost("config", "show", "--login", broker.login("desk")).out

        def start(name):
            return stack.enter_context(Process("run", "--config", paths[name]))

        paths = {name: broker.login(name).with_name("robot.toml") for name in ("r1", "r2")}
        for name, path in paths.items():
            own = {"robot": {"id": name, "state_dir": "state"}}
            own["updates"] = {"trusted_keys": [trusted], "groups": ["hall"]}
            path.write_text(broker.login(name).read_text() + tomli_w.dumps(own))
        first, second = start("r1"), start("r2")
        # A robot reports its configuration after it has come online.
        wait_for(lambda: config("show", "--robot", "r1", "--robot", "r2").code == 0)

        too_fast = ["--set", "robot.max_speed=3", "--key", old]
        outcome = config("push", "--group", "hall", "--first", 1, *too_fast)
        assert (outcome.code, results(outcome)) == (1, ["refused", "not_sent"])

        second.terminate()
        assert second.wait(60) == 0
        (wider := tmp_path / "wider.toml").write_text("[robot]\r\nradius = 0.2\r\n", "utf-16")
        assert config("diff", wider, "--robot", "r1").json == {"r1": ["+ robot.radius = 0.2"]}
        assert results(config("push", wider, "--all", "--key", old)) == ["confirmed", "queued"]
        assert "Restarting" in first.output
        start("r2").until_output("Update 1 is confirmed")

        assert results(config("rotate", "--robot", "r1", "--key", old, "--new-key", new)) == [
            "confirmed"
        ]
        assert results(config("rollback", "--robot", "r1", "--key", old)) == ["refused"]
        wait_for(lambda: shown().count("radius = 0.2") == 2, what=shown)
        assert broker.mqtt("r2").password not in shown()

        paths["r1"].write_text("[robot]\nmax_sped = 1")
        first.send_signal(signal.SIGHUP)
        first.until_output("`robot.max_sped` is not a known key. The old settings stay.")


def report(host, seen=0, outcomes=(), sealing_key=None):
    """A robot's status, with no daemon behind it."""
    status = ConfigStatus("boot", 0, seen, None, None, (), (), {}, {}, [*outcomes], sealing_key)
    host.bus.publish(f"robots/{host.name}/config/status", encode(status), Delivery.RETAINED)
    assert host.wait(lambda: host.bus.flushed, 60)


def test_a_secret_is_queued_only_sealed_and_only_to_the_key_first_seen(
    tmp_path, waypost, monkeypatch
):
    old, new = tmp_path / "old.key", tmp_path / "new.key"
    assert [waypost("config", "keygen", key).code for key in (old, new)] == [0, 0]
    monkeypatch.setattr("waypost.cli._config_rollout._RESTART_TIME", 0)
    monkeypatch.setattr("waypost.cli._config_rollout._ECHO_TIMEOUT", 90)
    first, second = generate().public, generate().public
    with ClosedBroker(tmp_path, {"r1": "robot", "desk": "operator"}) as broker:

        def config(*words):
            return waypost("config", *words, "--robot", "r1", "--login", broker.login("desk"))

        def push(sealing_key, *words):
            with broker.host("r1") as host:
                report(host, sealing_key=sealing_key)
            return config("push", "--set", "mqtt.password=hunter2", "--key", *words).out

        assert "not sent" in (said := push(None, old)) and "no sealing key" in said
        assert "queued" in push(first, old)
        assert "queued" in config("rotate", "--key", old, "--new-key", new).out
        for key in (old, new):
            assert "not the one known here" in push(second, key)
        assert "queued" in push(second, new, "--robot-key", f"r1={second}")
        assert "queued" in push(second, new)
        assert "ID=KEY" in config("rollback", "--key", new, "--robot-key", second).err
        assert "real value" in config("push", "--set", "mqtt.password=(secret)", "--key", new).err
        with broker.host("desk") as host:
            parcels = []
            host.bus.subscribe("robots/r1/config/set", parcels.append)
            assert host.wait(lambda: parcels, 90)
        assert b"sealed" in parcels[0].payload and b"hunter2" not in parcels[0].payload


@pytest.mark.parametrize(
    ("login", "expected"), [("desk", ["not_sent", "refused"]), ("hub", ["not_sent", "undecided"])]
)
def test_a_push_reports_what_truly_became_of_each_robot(
    tmp_path, waypost, monkeypatch, login, expected
):
    """One has used up its numbers, and the other is restarting. A hub may not push at all."""
    key = tmp_path / "key"
    assert waypost("config", "keygen", key).code == 0
    monkeypatch.setattr("waypost.cli._config_rollout._RESTART_TIME", 90)
    monkeypatch.setattr("waypost.cli._config_rollout._ECHO_TIMEOUT", 90 if login == "desk" else 0.2)
    members = {"r1": "robot", "r2": "robot", "desk": "operator", "hub": "hub"}
    with ClosedBroker(tmp_path, members) as broker, ThreadPoolExecutor() as beside:

        def come_back():
            with broker.host("r2") as host:
                parcels = []
                host.bus.subscribe("robots/r2/config/set", parcels.append)
                assert host.wait(lambda: parcels, 90)
                host.bus.publish("robots/r2/online", b"true", Delivery.RETAINED)
                (signed,) = parse_json(parcels[0].payload, Parcel).updates
                report(host, 1, [Outcome(signed.digest, 1, "refused")])

        for name, seen in (("r1", 2**53), ("r2", 0)):
            with broker.host(name) as host:
                report(host, seen)
        if login == "desk":
            beside.submit(come_back)
        words = [
            "--robot",
            "r1",
            "--robot",
            "r2",
            "--set",
            "robot.max_speed=0.1",
            "--key",
            key,
            "--json",
        ]
        outcome = waypost("config", "push", *words, "--login", broker.login(login))
    assert [entry["result"] for entry in json.loads(outcome.out).values()] == expected
