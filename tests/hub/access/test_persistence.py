"""Stops and queued updates are retained messages, and outlast a broker that is killed."""

import re

import pytest

from support.data import ROOT
from support.mosquitto import Mosquitto
from support.visitor import Visitor

pytestmark = pytest.mark.realtime
UPDATE, STOP = "waypost/v1/robots/r1/config/set", "waypost/v1/stops/all"


def check_kept(broker, visit):
    for topic, payload, kept in (
        (UPDATE, b"update", {UPDATE: b"update"}),
        (STOP, b"stop", {UPDATE: b"update", STOP: b"stop"}),
        (STOP, b"", {UPDATE: b"update"}),
    ):
        with visit() as sender:
            assert sender.write(topic, payload, retain=True)
            # Mosquitto acknowledges, then saves, and only then answers anything else.
            sender.settle()
            broker.stop()
        broker.start()
        with visit() as reader:
            assert reader.read("waypost/#") == kept


@pytest.mark.parametrize("own_place", [True, False], ids=["stock", "no persistence"])
def test_a_site_keeps_them(debian, own_place):
    if not own_place:
        debian.main.write_text(re.sub("persistence.*\n", "", debian.main.read_text()))
    assert debian.init().code == 0
    assert debian.run("enrol", "operator", "desk").code == 0
    check_kept(debian.start(), lambda: Visitor.member(debian.mqtt("desk")))
    assert (debian.site / "broker/store/mosquitto.db").exists() != own_place


def test_the_example_file_keeps_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    broker, text = Mosquitto(tmp_path), (ROOT / "config/mosquitto.conf").read_text()
    broker.settings = lambda: text.replace("listener 1883 ", f"listener {broker.port} ")
    with broker:
        check_kept(broker, lambda: Visitor(broker.port))
