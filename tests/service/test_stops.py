"""Stopping, releasing and forgetting from the command line, through a real Mosquitto."""

import json
import subprocess
from contextlib import ExitStack

import pytest

from support.mosquitto import PREFIX, Client, Mosquitto
from support.process import Process
from support.room import room
from waypost._common.ports import Delivery
from waypost._maps.rosmap import write_map
from waypost._runtime.host import Host
from waypost._runtime.operator import Operator
from waypost._runtime.settings import MqttSettings

pytestmark = pytest.mark.realtime
PATIENCE = 60


class Yard(ExitStack):
    """A broker, ``waypost sim`` processes, and the command line."""

    def __init__(self, folder, waypost, extra="allow_anonymous true\n"):
        super().__init__()
        self.folder, self.waypost = folder, waypost
        self.broker = self.enter_context(Mosquitto(folder, extra))
        write_map(room().grid, folder / "room.yaml")

    def robot(self, name):
        where = ["--map", self.folder / "room.yaml", "--start", "1,1,0"]
        return self.enter_context(
            Process("sim", *where, "--robot", name, "--broker", self.broker.url)
        )

    def client(self, name):
        return self.enter_context(Client(self.broker, name))

    def run(self, *words):
        return self.waypost(*words, "--broker", self.broker.url)


@pytest.fixture
def yard(tmp_path, waypost):
    with Yard(tmp_path, waypost) as yard:
        yield yard


def test_a_stop_of_all_reaches_robots_on_their_way_back_and_those_that_come_later(yard):
    robots = [yard.robot(name) for name in ("a", "b")]
    for robot in robots:
        robot.until_output("Connected to the broker")
    yard.broker.stop()
    for robot in robots:
        robot.until_output("Cannot reach the broker")
    yard.broker.start()
    assert yard.run("stop", "--json").json == {"a": "done", "b": "done"}

    yard.robot("late")
    late = yard.client("late")
    late.until_state(mode="estop")
    assert "A stop of all robots holds" in yard.run("status", "--robot", "a").err
    assert "still holds for the others" in yard.run("stop", "--release", "--robot", "a").err
    assert yard.run("stop", "--release", "--all").code == 0
    late.until_state(mode="idle")
    assert yard.run("status", "--robot", "a").err == ""


def test_a_fleet_larger_than_the_brokers_queue_is_listed_whole(yard):
    client = yard.enter_context(Client(yard.broker, pattern="none"))
    for number in range(1200):
        client.publish(f"robots/r{number}/online", "false", retain=True)
    with Host(MqttSettings(yard.broker.url), "tester") as host:
        operator = Operator(host.ports)
        assert host.wait(lambda: len(operator.robots) == 1200, PATIENCE)


def test_a_retired_robot_can_be_forgotten_and_a_running_one_cannot(yard):
    old, _ = yard.robot("old"), yard.robot("new")
    watchers = {name: yard.client(name) for name in ("old", "new")}
    for client in watchers.values():
        client.until(lambda c=client: c.latest("online"))
    assert "is running" in yard.run("forget", "old").err
    old.kill()
    watchers["old"].until(lambda: watchers["old"].latest("online") is False)
    outcome = yard.run("stop")
    assert (outcome.code, "waypost forget" in outcome.err) == (1, True)
    assert yard.run("forget", "old").code == 0
    outcome = yard.run("stop", "--json")
    assert (outcome.code, outcome.json) == (0, {"new": "done"})
    assert yard.run("stop", "--release").code == 0
    assert yard.run("status").err == ""


def test_two_robots_with_one_id_stay_connected_stand_and_say_why(yard):
    first, client = yard.robot("robot"), yard.client("robot")
    client.until_state(localization="tracking")
    client.send("teleop", w=0.1)
    second = yard.robot("robot")
    for daemon in (first, second):
        daemon.until_output("Another robot also has the id robot")
    assert "also has the id" in yard.run("goto", 4, 1).err
    assert "also has the id" in yard.run("status").out
    outcome = yard.run("stop", "--json")
    assert (outcome.code, json.loads(outcome.out)) == (1, {"robot": "duplicate id"})
    for daemon in (first, second):
        daemon.until_output("emergency stop")
        assert daemon.output.count("Connected to the broker") == 1


def test_a_robot_that_mosquitto_silently_keeps_from_its_commands_says_so(tmp_path, waypost):
    acl = tmp_path / "acl"
    acl.write_text(f"topic write #\ntopic read {PREFIX}robots/+/state\ntopic read +/+/+/+/online\n")
    with Yard(tmp_path, waypost, f"allow_anonymous true\nacl_file {acl}\n") as yard:
        yard.robot("robot").until_output("may hear no command")
        client = yard.client("robot")
        client.until(lambda: (client.latest("state") or {}).get("problems"))
        assert "may hear no command" in yard.run("status").out


def test_a_refused_subscription_is_named_and_asked_for_again(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("waypost._runtime.bus._RESUBSCRIBE_PERIOD", 0.1)
    access = {"publishClientSend": True, "publishClientReceive": True, "subscribe": False}
    control = {"acltype": "publishClientSend", "topic": "$CONTROL/#", "allow": True}
    settings = {
        "defaultACLAccess": access,
        "roles": [{"rolename": "admin", "acls": [control]}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "admin"}]}],
        "anonymousGroup": "all",
    }
    (rules := tmp_path / "rules.json").write_text(json.dumps(settings))
    files = subprocess.check_output(["dpkg", "-L", "mosquitto"], text=True).split()
    (plugin,) = [name for name in files if name.endswith("mosquitto_dynamic_security.so")]
    extra = f"allow_anonymous true\nplugin {plugin}\nplugin_opt_config_file {rules}\n"
    heard = []
    with Mosquitto(tmp_path, extra) as broker, Host(MqttSettings(broker.url), "tester") as host:
        host.bus.subscribe("robots/a/cmd", heard.append)
        assert host.wait(lambda: host.bus.refusals, PATIENCE)
        assert "refuses a subscription to waypost/v1/robots/a/cmd: not authorized" in caplog.text
        allow = {
            "command": "setDefaultACLAccess",
            "acls": [{"acltype": "subscribe", "allow": True}],
        }
        host.bus._client.publish("$CONTROL/dynamic-security/v1", json.dumps({"commands": [allow]}))
        assert host.wait(lambda: not host.bus.refusals, PATIENCE)
        host.bus.publish("robots/a/cmd", b"1")
        assert host.wait(lambda: heard, PATIENCE)


def test_a_replayed_command_is_told_from_one_just_sent_with_the_retain_flag(tmp_path):
    heard = []
    with Mosquitto(tmp_path) as broker, Client(broker) as client:
        for number in range(50):  # More than may be in flight, so the command's replay is late.
            client.publish(f"a/{number}/state", b"1", retain=True)
        client.publish("robots/a/cmd", b"stored", retain=True)
        with Host(MqttSettings(broker.url), "tester") as host:
            host.bus.subscribe("a/+/state", lambda _: None)
            host.bus.subscribe("robots/a/cmd", heard.append)
            host.bus.publish("robots/a/cmd", b"flagged", Delivery.STORED)
            host.bus.publish("robots/a/cmd", b"plain")
            assert host.wait(lambda: len(heard) >= 3, PATIENCE)
    assert [message[1:] for message in heard] == [
        (b"stored", True, False),
        (b"flagged", False, True),
        (b"plain", False, False),
    ]
