"""What a real Mosquitto lets through, given the files of ``waypost site``."""

from contextlib import ExitStack

import pytest
from msgspec.structs import replace

from support.closed_site import ClosedBroker
from waypost._protocol.topics import TABLE
from waypost._runtime.dispatch import matches
from waypost._runtime.host import Host
from waypost.hub._access import register

pytestmark = pytest.mark.realtime
MEMBERS = {"r1": "robot", "r2": "robot", "cam": "unit", "desk": "operator", "hub1": "hub"}
MEMBERS |= {"cam2": "unit", "ann": "operator"}
STAFF = "desk ann hub1"
# Topic: who may write it, and who may read it.
EXPECTED = {
    "robots/r2/cmd": (f"r2 {STAFF}", f"r2 {STAFF}"),
    "robots/r2/config/set": ("r2 desk ann", "r2 desk ann"),
    "robots/r2/online": ("r2 desk ann", f"r1 r2 cam cam2 {STAFF}"),
    "robots/r2/pattern": ("r2", f"r2 cam cam2 {STAFF}"),
    **{
        f"robots/r2/{name}": ("r2", f"r2 {STAFF}")
        for name in (
            *("reply", "pose", "state", "event", "claim", "stop", "config/status", "ask/map"),
            *("watch/scan", "watch/path", "watch/obstacles", "watch/landmarks", "watch/map"),
            "of/the/owner",
        )
    },
    **{
        f"robots/r2/ride/{name}": ("r2", f"r1 r2 {STAFF}")
        for name in (
            *("hello", "request", "way", "answer/r1", "claim/r1", "seat/r1", "track/r1"),
            "of/a/later/release",
        )
    },
    "robots/r2/igps/ask/cam": ("r2", f"r2 cam {STAFF}"),
    "robots/r2/clock/ask/units/cam": ("r2", f"r2 cam {STAFF}"),
    "robots/r2/clock/ask/robots/r1": ("r2", f"r1 r2 {STAFF}"),
    "robots/r2/clock/ask/robots/r3": ("r2", f"r2 {STAFF}"),
    "robots/r2/clock/answer/robots/r1": ("r2", f"r1 r2 {STAFF}"),
    "robots/r2/clock/answer/robots/r3": ("r2", f"r2 {STAFF}"),
    "robots/r2/clock/answer/units/cam": ("r2", f"r2 {STAFF}"),
    **{
        f"units/cam/{name}": ("cam", f"r1 r2 cam {STAFF}")
        for name in (
            *("registration", "positions", "event", "of/the/owner"),
            *("answer/robots/r1", "clock/answer/operators/desk"),
        )
    },
    "operators/desk/ask/map": ("desk", "desk hub1"),
    "operators/desk/igps/ask/cam": ("desk", "desk cam"),
    "operators/desk/clock/ask/units/cam": ("desk", "desk cam"),
    "operators/desk/clock/ask/robots/r1": ("desk", "desk"),
    "operators/desk/clock/answer/robots/r1": ("desk", "desk"),
    "operators/desk/of/the/owner": ("desk", "desk"),
    "hub/answers/robots/r2": ("hub1", "r2 hub1"),
    "hub/answers/operators/desk": ("hub1", "desk hub1"),
    "hub/online/hub1": ("hub1", STAFF),
    "hub/of/the/owner": ("hub1", "hub1"),
    "stops/all": (STAFF, f"r1 r2 {STAFF}"),
    "sim/r2/truth": ("r2", "desk ann"),
    "probe/0": ("", ""),
}


@pytest.fixture
def broker(tmp_path):
    with ClosedBroker(tmp_path, MEMBERS, passwords=["r2"]) as broker:
        yield broker


def refusal(settings):
    with Host(settings, "stranger") as host:
        assert host.wait(lambda: host.bus.problem or host.bus.connected, 60)
        assert not host.bus.connected
        return host.bus.problem


def test_strangers_are_kept_out_and_a_false_broker_is_not_trusted(broker, tmp_path):
    by_password, by_certificate = broker.mqtt("r2"), broker.mqtt("r1")
    foreign = ClosedBroker(tmp_path / "elsewhere", {"r1": "robot"}).mqtt("r1")
    assert "refuses" in refusal(replace(by_password, username=None, password=None))
    assert "refuses" in refusal(replace(by_password, password="guess"))
    assert "refuses" in refusal(replace(by_password, username="r1"))
    assert refusal(replace(by_certificate, cert_file=None, key_file=None))
    assert refusal(replace(by_certificate, cert_file=foreign.cert_file, key_file=foreign.key_file))
    assert "not trusted" in refusal(replace(by_certificate, ca_file=foreign.ca_file))
    assert "not trusted" in refusal(
        replace(by_certificate, broker=f"mqtts://localhost:{broker.port}")
    )


def test_the_expected_rights_leave_no_topic_out():
    assert [t.path for t in TABLE if not any(matches(t.at(), path) for path in EXPECTED)] == []


def test_the_list_is_short_as_mosquitto_walks_it_for_every_message(tmp_path):
    lists = (ClosedBroker(tmp_path, MEMBERS).site / "broker/acl").read_text().split("\nuser ")
    assert len(lists) > len(MEMBERS)
    assert max(each.count("\ntopic ") for each in lists) <= 10


def test_each_member_reads_and_writes_only_its_own(broker):
    heard = []
    with ExitStack() as stack:
        hosts = {name: stack.enter_context(broker.host(name)) for name in MEMBERS}

        def settle():
            # The broker deals with each connection in order, so an echo shows that it is through.
            for name, host in hosts.items():
                own = "hub" if MEMBERS[name] == "hub" else f"{MEMBERS[name]}s/{name}"
                topic, start = f"{own}/echo", len(heard)
                host.bus.publish(topic, name.encode())
                assert host.wait(lambda: (topic, name, name) in heard[start:], 60)  # noqa: B023

        for name, host in hosts.items():
            host.bus.subscribe(
                "#", lambda m, me=name: heard.append((m.topic, m.payload.decode(), me))
            )
        settle()
        for name, host in hosts.items():
            for topic in EXPECTED:
                host.bus.publish(topic, name.encode())
        settle()
        settle()
    for topic, (writers, readers) in EXPECTED.items():
        passed = {(writer, reader) for name, writer, reader in heard if name == topic}
        assert passed == {(w, r) for w in writers.split() for r in readers.split()}, topic


@pytest.mark.parametrize("name", ["a/b", "#", "x\nuser desk", "../up", "r1"])
def test_a_name_cannot_become_a_rule_or_a_path(tmp_path, waypost, name):
    assert waypost("site", "init", tmp_path, "--host", "broker.example").code == 0
    register.enrol(tmp_path, "robot", "r1", False)
    before = (tmp_path / "broker/acl").read_text()
    assert waypost("site", "enrol", tmp_path, "operator", name).code == 1
    assert waypost("site", "init", tmp_path, "--host", "broker.example").code == 1
    assert (tmp_path / "broker/acl").read_text() == before
