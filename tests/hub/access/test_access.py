"""What a real Mosquitto lets through, given the files of ``waypost site``."""

from contextlib import ExitStack

import pytest
from msgspec.structs import replace

from support.closed_site import ClosedBroker
from waypost._runtime.host import Host
from waypost.hub._access import register

pytestmark = pytest.mark.realtime
MEMBERS = {"r1": "robot", "r2": "robot", "cam": "unit", "desk": "operator", "hub1": "hub"}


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


def test_each_member_reads_and_writes_only_its_own(broker):
    # Topic: who may write it, and who may read it.
    expected = {
        "robots/r2/cmd": ("r2 desk hub1", "r2 desk hub1"),
        "robots/r2/config/set": ("r2 desk", "r2 desk"),
        "robots/r2/pose": ("r2", "r2 desk hub1"),
        "robots/r2/online": ("r2 desk", "r1 r2 cam desk hub1"),
        "robots/r2/claim": ("r2", "r2 desk hub1"),
        "robots/r2/stop": ("r2", "r2 desk hub1"),
        "stops/all": ("desk hub1", "r1 r2 desk hub1"),
        "robots/r2/ask/map": ("r2", "r2 desk hub1"),
        "robots/r2/ride/beacon": ("r2", "r1 r2 desk hub1"),
        "hub/answers/robots/r2": ("hub1", "r2 hub1"),
        "units/cam/positions": ("cam", "r1 r2 cam desk hub1"),
        "operators/desk/ask/map": ("desk", "desk hub1"),
    }
    heard = []
    with ExitStack() as stack:
        hosts = {name: stack.enter_context(broker.host(name)) for name in MEMBERS}

        def settle():
            # The broker deals with each connection in order, so an echo shows that it is through.
            for name, host in hosts.items():
                own = {"cam": "units/cam", "desk": "operators/desk", "hub1": "hub"}
                topic, start = f"{own.get(name, f'robots/{name}')}/echo", len(heard)
                host.bus.publish(topic, name.encode())
                assert host.wait(lambda: (topic, name, name) in heard[start:], 60)  # noqa: B023

        for name, host in hosts.items():
            host.bus.subscribe(
                "#", lambda m, me=name: heard.append((m.topic, m.payload.decode(), me))
            )
        settle()
        for name, host in hosts.items():
            for topic in expected:
                host.bus.publish(topic, name.encode())
        settle()
        settle()
    for topic, (writers, readers) in expected.items():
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
