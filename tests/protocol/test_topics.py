import subprocess
import sys

import pytest

from waypost._common.ports import Message
from waypost._protocol import topics
from waypost._runtime.dispatch import matches


def test_the_protocol_needs_no_numpy():
    code = (
        "import importlib, pkgutil, sys, waypost._protocol as package\n"
        "for module in pkgutil.iter_modules(package.__path__, 'waypost._protocol.'):\n"
        "    importlib.import_module(module.name)\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-P", "-c", code], text=True).split()
    assert "waypost._protocol.road_store" in loaded
    assert "numpy" not in loaded


@pytest.mark.parametrize(
    ("topic", "names", "path"),
    [
        (topics.CONFIG_SET, {"robot": "r1"}, "robots/r1/config/set"),
        (topics.RIDE_SEAT, {"robot": "r1", "to": "r2"}, "robots/r1/ride/seat/r2"),
        (topics.HUB_ASK, {"asker": "operators/ann", "question": "q"}, "operators/ann/ask/q"),
        (
            topics.CLOCK_ANSWER,
            {"peer": "units/hall", "asker": "robots/r1"},
            "units/hall/clock/answer/robots/r1",
        ),
    ],
)
def test_names_go_into_a_topic_and_come_out_again(topic, names, path):
    assert topic.at(**names) == path
    assert matches(topic.at(), path)
    assert {name: topic.name_in(Message(path, b""), name) for name in names} == names
