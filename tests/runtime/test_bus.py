"""The real bus against a real Mosquitto."""

import socket
import threading

import pytest

from support.mosquitto import Client, Mosquitto
from support.process import frozen
from support.waiting import PATIENCE
from waypost._common.ports import Delivery
from waypost._runtime.host import Host
from waypost._runtime.settings import MqttSettings
from waypost.sim._live import LiveNetwork

pytestmark = pytest.mark.realtime


def host_at(url, **options):
    return Host(MqttSettings(broker=url), "tester", **options)


def test_what_is_sent_before_the_broker_exists_arrives_except_telemetry(tmp_path):
    with Mosquitto(tmp_path, start=False) as broker, host_at(broker.url) as host:
        host.bus.publish("a/pose", b"1", Delivery.TELEMETRY)
        host.bus.publish("a/reply", b"2")
        for value in (b"3", b"4"):
            host.bus.publish("a/state", value, Delivery.RETAINED)
        assert host.wait(lambda: host.bus.problem, PATIENCE)
        assert "Cannot reach the broker" in host.bus.problem
        with Client(broker.start()) as client:
            assert host.wait(lambda: client.heard("a/reply") and client.heard("a/state"), PATIENCE)
            assert [client.heard(f"a/{t}") for t in ("pose", "reply", "state")] == [[], [2], [4]]


def test_subscriptions_and_retained_values_come_back_after_a_restart(tmp_path):
    heard = []
    with Mosquitto(tmp_path) as broker, host_at(broker.url) as host:
        host.bus.subscribe("a/+", heard.append)
        host.bus.publish("a/state", b"1", Delivery.RETAINED)
        assert host.wait(lambda: heard and host.bus.flushed, PATIENCE)
        broker.stop()
        assert host.wait(lambda: not host.bus.connected, PATIENCE)
        heard.clear()
        broker.start()
        assert host.wait(lambda: heard, PATIENCE)
        assert heard[0][:2] == ("a/state", b"1")


def test_a_broker_that_stops_reading_costs_bounded_memory_and_no_replies(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        host_at(broker.url) as host,
        Client(broker, pattern="a/reply") as client,
    ):
        assert host.wait(lambda: host.bus.connected, PATIENCE)
        with frozen(broker.process.pid):
            for _ in range(2000):
                host.bus.publish("a/scan", bytes(50_000), Delivery.TELEMETRY)
            for number in range(100):
                host.bus.publish("a/reply", b"%d" % number)
            assert len(host.bus._client._out_packet) < 30
        assert host.wait(lambda: len(set(client.heard("a/reply"))) == 100, PATIENCE)


def test_a_message_too_large_for_the_broker_does_not_block_the_rest(tmp_path):
    limited = "allow_anonymous true\nmax_packet_size 1000\n"
    with (
        Mosquitto(tmp_path, limited) as broker,
        host_at(broker.url) as host,
        Client(broker) as client,
    ):
        host.bus.publish("a/big", bytes(5000))
        host.bus.publish("a/small", b"1")
        assert host.wait(lambda: client.heard("a/small"), PATIENCE)


def test_a_crashing_handler_does_not_end_the_link(tmp_path):
    heard = []
    with Mosquitto(tmp_path) as broker, host_at(broker.url) as host:
        host.bus.subscribe("a/b", lambda message: heard.append(1 / int(message.payload)))
        host.bus.publish("a/b", b"0")
        host.bus.publish("a/b", b"2")
        assert host.wait(lambda: heard == [0.5], PATIENCE)


def test_a_refused_login_is_named(tmp_path):
    with Mosquitto(tmp_path, "") as broker, host_at(broker.url) as host:
        assert host.wait(lambda: "refuses this login" in (host.bus.problem or ""), PATIENCE)


def test_a_server_that_is_no_broker_is_survived():
    def babble():
        for _ in range(2):
            with server.accept()[0] as peer:
                peer.recv(4096)  # Hanging up sooner could fail the dial, with nothing read.
                peer.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n" + bytes(range(256)))

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=babble, daemon=True).start()
        with host_at(f"mqtt://127.0.0.1:{server.getsockname()[1]}") as host:
            assert host.wait(lambda: host.bus.problem, PATIENCE)
            assert "hung up at once" in host.bus.problem
            assert not host.bus.connected


def test_a_broker_that_knows_only_version_3_is_used(monkeypatch):
    monkeypatch.setattr("waypost._runtime.dial.KEEPALIVE", 2)
    heard = []
    with LiveNetwork() as network, Host(network.settings, "tester") as host:
        host.bus.subscribe("a/b", heard.append, share="group")
        host.bus.publish("a/b", b"1")
        assert host.wait(lambda: network.advance(0) or heard, PATIENCE)
        host.bus.close()


def test_version_5_is_tried_again_after_a_fall_back_to_3(tmp_path):
    heard = []
    with Mosquitto(tmp_path, start=False) as broker, host_at(broker.url) as host:
        host.bus.subscribe("robots/a/cmd", heard.append)
        with socket.create_server(("127.0.0.1", broker.port)) as dying:
            assert host.wait(lambda: host.bus._client, PATIENCE)
            dying.accept()[0].close()
        assert host.wait(lambda: not host.bus._version_5, PATIENCE)
        for _ in range(2):
            broker.stop()
            assert host.wait(lambda: not host.bus.connected, PATIENCE)
            broker.start()
            assert host.wait(lambda: host.bus.connected, PATIENCE)
        host.bus.publish("robots/a/cmd", b"1", Delivery.RETAINED)
        assert host.wait(lambda: heard, PATIENCE)
        assert heard[0].retaining


def test_two_clients_of_one_name_are_told_so(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("waypost._runtime.bus._SHORT_CONNECTION", PATIENCE)
    with Mosquitto(tmp_path) as broker, host_at(broker.url) as one, host_at(broker.url) as two:
        told = lambda: "something else running as tester" in caplog.text  # noqa: E731
        assert one.wait(lambda: two.wait(told, 0.01), PATIENCE)
