"""``waypost schema``, against what simulated robots, units and hubs really send."""

import json
from typing import get_args

import jsonschema
import pytest

from support.room import START, room
from support.traffic import OPENINGS, Traffic
from waypost._protocol import topics
from waypost._protocol.commands import Command
from waypost._protocol.topic import Topic
from waypost._runtime.dispatch import matches
from waypost.cli._schema import name_of
from waypost.sim._site import Site

TOPICS = [topic for topic in topics.TABLE if isinstance(topic, Topic)]
RELEASED = {
    "reply": "Reply",
    "pose": "PoseMessage",
    "state": "State",
    "event": "Event",
    "claim": "IdClaim",
    "stop": "UnsavedStop",
    "stops": "SiteStop",
    "config/set": "Parcel",
    "config/status": "ConfigStatus",
    "config": "Config",
}
FEATURE_KEYS = {
    "portals": {"route"},
    "igps": {"igps"},
    "roads": {"roads"},
    "ota": set(),
    "hitchhike": {"ride", "yielding_to"},
}


def strict_validator(waypost, name):
    """A published schema lets later releases add keys. This release may send none beyond it."""
    schema = waypost("schema", name).json
    for definition in schema.get("$defs", {}).values():
        if "properties" in definition:
            definition["additionalProperties"] = False
    return jsonschema.Draft202012Validator(schema)


def test_every_topic_has_a_valid_schema_under_a_name_of_its_own(waypost):
    names = [name_of(topic) for topic in TOPICS]
    assert len(set(names)) == len(names)
    assert {"watch/scan", "ride/seat", "units/event", "clock/ask", "sim/truth"} <= set(names)
    for name in names:
        jsonschema.Draft202012Validator.check_schema(waypost("schema", name).json)


def test_released_names_keep_their_meaning(waypost):
    assert waypost("schema", "online").json["type"] == "boolean"
    for name, title in RELEASED.items():
        assert waypost("schema", name).json["$ref"] == f"#/$defs/{title}"


def test_cmd_lists_every_command(waypost):
    ours = {kind for kind in Command.__subclasses__() if kind.__module__.startswith("waypost.")}
    assert set(get_args(topics.AnyCommand)) == ours
    ops = waypost("schema", "cmd").json["discriminator"]["mapping"]
    assert set(ops) == {kind.__struct_config__.tag for kind in ours}


@pytest.mark.parametrize("scenario", OPENINGS)
def test_all_that_is_said_in_a_scenario_is_in_the_table_and_fits_its_schema(waypost, scenario):
    with Traffic(scenario) as traffic:
        traffic.open()
    state_keys = set()
    for (_, path), payloads in traffic.payloads.items():
        (topic,) = [topic for topic in TOPICS if matches(topic.at(), path)]
        validator = strict_validator(waypost, name_of(topic))
        for payload in filter(None, payloads if topic is topics.STATE else payloads[-3:]):
            validator.validate(message := json.loads(payload.partition(b"\0")[0]))
            if topic is topics.STATE:
                state_keys |= message.keys()
    assert state_keys >= {"mode", *FEATURE_KEYS[scenario]}


def test_the_state_of_a_robot_that_records_and_reads_landmarks_fits_its_schema(waypost):
    with Site() as site:
        site.build(room().grid)
        tables = {"robot": {"state_dir": "state"}, "recording": {}, "landmarks": {}}
        site.add_robot("r", START, room(), tables)
        site.run(1)
        site.play(site.command("r", "record"))
        site.run(1)
        state = site.operator.view("r").state
    assert state["recording"]["file"]
    assert "suspect_landmarks" in state
    strict_validator(waypost, "state").validate(state)
