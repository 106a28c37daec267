"""Spoilt copies of real messages, sent to robots, hubs, units and operators while they work."""

import itertools
import json
import math
import random

import pytest

from support.mutation import mutated
from support.traffic import OPENINGS, Traffic
from waypost._runtime.dispatch import matches

COMMANDS = [
    {"op": "set_pose", "x": 1.0, "y": 1.0, "yaw": 0.0, "map": "hall"},
    {"op": "goto", "x": 2.0, "y": 1.0, "yaw": 0.0, "priority": 3},
    {"op": "teleop", "v": 0.1, "w": 0.1},
    {"op": "set_position", "latitude": 48.0, "longitude": 11.0, "height": 5.0, "accuracy": 2.0},
    {"op": "set_route", "points": [[48.0, 11.0], [48.001, 11.0]]},
    {"op": "upload_map", "building": "12345/a"},
    {"op": "follow", "driver": "driver"},
    {"op": "watch", "layers": ["scan", "path", "obstacles"], "seconds": 1.0, "map_from": 0},
]
AWAITED = {
    "portals": ("hub/answers/robots/+", 1),
    "roads": ("hub/answers/robots/+", 1),
    "hitchhike": ("robots/+/ride/#", 0.5),
}


def check(traffic, caplog):
    assert not [record.exc_text or record.msg for record in caplog.records if record.exc_info]
    for (sender, topic), payloads in traffic.payloads.items():
        if sender != "spoiler" and topic.endswith("/reply"):
            assert not [payload for payload in payloads if b"Internal error" in payload]
    assert all(math.isfinite(sum(body.pose)) for body in traffic.world.bodies)


def spoil_live(traffic, chance, pattern, share):
    """Each copy arrives just before the original, while its receiver is waiting for it."""

    def spoil(sender, message):
        if sender != "spoiler" and matches(pattern, message.topic) and chance.random() < share:
            traffic.virtual.route("spoiler", message.topic, mutated(message.payload, chance), False)

    traffic.virtual.taps.append(spoil)


@pytest.mark.parametrize("scenario", OPENINGS)
def test_no_spoilt_message_crashes_anybody(scenario, caplog, seed=0, rounds=30):
    chance, names = random.Random(seed), itertools.count()
    with Traffic(scenario) as traffic:
        traffic.open()
        real = {topic: list(payloads) for (_, topic), payloads in traffic.payloads.items()}
        robots = [name for name, role in traffic.roles.items() if role == "robot"]
        spoil_live(traffic, chance, "#", 0.5)
        for turn in range(rounds):
            messages = [(topic, chance.choice(payloads)) for topic, payloads in real.items()]
            if turn >= rounds / 2:  # These end what the robots were doing.
                for robot, command in itertools.product(robots, COMMANDS):
                    text = json.dumps(command | {"id": str(next(names))})
                    messages.append((f"robots/{robot}/cmd", text.encode()))
            chance.shuffle(messages)
            for topic, payload in messages:
                traffic.virtual.route("spoiler", topic, mutated(payload, chance), False)
            traffic.go_on(0.1)
        check(traffic, caplog)


@pytest.mark.parametrize("scenario", AWAITED)
def test_no_spoilt_answer_crashes_the_robot_that_waits_for_it(scenario, caplog, seed=0):
    with Traffic(scenario) as traffic:
        spoil_live(traffic, random.Random(seed), *AWAITED[scenario])
        traffic.go_on(40 if scenario == "roads" else 25)
        assert any(sender == "spoiler" for sender, _ in traffic.payloads)
        check(traffic, caplog)
