import json

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.room import START, Wire, room
from waypost._common.geometry import STILL, Pose
from waypost._common.ports import Message
from waypost.sim._site import Site

GO = {"id": "go", "op": "goto", "x": 5.0, "y": 1.0}
ESTOP = {"id": "halt", "op": "estop"}


def test_a_goal_is_accepted_and_then_done(site, robot, wire):
    wire.send({"id": "a", "op": "goto", "place": "window"}, seconds=1)
    assert site.operator.view("robot").state["mode"] == "navigating"
    site.run(30, lambda: len(wire.replies) > 1)
    assert wire.statuses("a") == ["accepted", "done"]
    assert robot.body.pose == pytest.approx(Pose(3, 2, 1.0), abs=0.15)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "not valid JSON"),
        (b'{"id": "a", "op": "goto", "x": 3', "not valid JSON"),
        (b'{"id": "a", "op": "goto", "x": NaN, "y": 1}', "not valid JSON"),
        (b'{"id": "a", "op": "goto", "x": 1e999, "y": 1}', "`x`"),
        (b'{"id": "\xff", "op": "ping"}', "not valid JSON"),
        (b"[1]", "expected `object`"),
        (b'{"id": ' + b"[" * 2000, "nested more than 16"),
        (b" " * 5000, "limit is 4,096"),
        ({"id": "a", "op": "fly"}, "must be one of"),
        ({"id": "a", "op": ["goto"]}, "must be one of"),
        (GO | {"id": 7}, "`id`: expected"),
        ({"op": "goto", "x": 1e30, "y": 1}, "`x`"),
        (GO | {"x": "3"}, "`x`: expected"),
        (GO | {"z": 1}, "`z` is not a known key"),
        (GO | {"place": "window"}, "either `x` and `y`, or `place`"),
        (GO | {"x": 3.4, "y": 3.05}, "wall"),
        (GO | {"x": 70}, "map"),
        (GO | {"map": "attic"}, "not 'attic'"),
        ({"id": "a", "op": "goto", "place": "moon"}, "Known: window"),
        ({"id": "a", "op": "set_pose", "x": 70, "y": 1}, "off the map"),
        (GO | {"expires": {"boot": "other", "time": 1e9}}, "expired"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_command_gets_a_reason_and_moves_nothing(robot, wire, payload, cause):
    (reply,) = wire.send(payload)
    assert reply["status"] == "rejected"
    assert cause in reply["reason"]
    assert robot.body.pose == START


def test_no_message_crashes_the_robot_or_goes_unanswered():
    values = st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
        lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=4), inner),
        max_leaves=3,
    )
    ops = st.sampled_from(["goto", "set_pose", "teleop", "ping", "cancel", "release"])
    keys = st.sampled_from(["x", "y", "yaw", "v", "w", "place", "map", "priority", "expires"])
    commands = st.builds(
        lambda name, op, rest: {"id": str(name), "op": op} | rest,
        st.uuids(),
        ops,
        st.dictionaries(keys, values, max_size=3),
    )
    with Site() as site:
        site.build(room().grid)
        site.add_robot("robot", START, room())
        wire = Wire(site)

        @given(st.binary(max_size=40) | commands)
        def check(payload):
            replies = wire.send(payload, seconds=0.1)
            assert replies
            assert "Internal" not in str(replies)

        check()
        assert site.world.collisions == 0


def test_a_refused_goal_leaves_the_current_one_alone_and_a_good_one_replaces_it(wire):
    wire.send(GO)
    wire.send(GO | {"id": "bad", "x": 70})
    assert wire.statuses("go") == ["accepted"]
    wire.send(GO | {"id": "next"})
    wire.send({"id": "c", "op": "cancel"})
    assert wire.statuses("go") == wire.statuses("next") == ["accepted", "cancelled"]
    assert [reply["id"] for reply in wire.replies[-2:]] == ["next", "c"]


@pytest.mark.parametrize("ending", ["none", "stop", "kill"])
def test_a_repeated_id_is_answered_but_never_run_again(site, robot, wire, ending):
    wire.send(GO, seconds=2)
    if ending == "none":
        wire.send({"id": "c", "op": "cancel"})
    else:
        getattr(robot, ending)()
        robot.start()
    site.run(1)
    for number in range(300):
        wire.send({"id": f"p{number}", "op": "ping"}, seconds=0.05 * (number % 4 == 0))
    site.run(0.2)
    before = robot.body.pose
    (reply,) = wire.send(GO, seconds=2)
    assert reply["status"] == ("cancelled" if ending == "none" else "failed")
    assert robot.body.pose == before


@pytest.mark.parametrize("no_id", [{}, {"id": None}])
def test_a_command_with_no_id_runs_each_time_that_it_is_sent(site, robot, wire, no_id):
    names = set()
    for _ in range(2):
        (reply,) = wire.send({"op": "goto", "x": 5, "y": 1} | no_id, seconds=1)
        assert robot.robot.velocity.v > 0
        wire.send({"op": "estop"} | no_id)
        wire.send({"op": "release"} | no_id)
        assert wire.statuses(reply["id"]) == ["accepted", "cancelled"]
        names.add(reply["id"])
    assert len(names) == 2


def test_a_retained_command_is_rejected_now_and_after_a_restart(site, robot, wire):
    wire.send(GO, retain=True)
    robot.stop()
    robot.start()
    site.run(2)
    assert wire.statuses("go") == ["rejected"] * 2
    assert robot.body.pose == START
    assert wire.send(b"", retain=True) == []


def test_a_delayed_command_expires_on_the_robots_own_clock(site, robot):
    prompt = site.operator.send("robot", "ping", life=1)
    site.run(0.2)
    site.virtual.faults.delay = 2
    late = site.operator.send("robot", "goto", life=1, x=5, y=1)
    site.run(6)
    assert (prompt.status, late.status, robot.body.pose) == ("done", "rejected", START)


def test_teleop_expires_unless_renewed(site, robot, wire):
    for number in range(10):
        wire.send({"id": f"t{number}", "op": "teleop", "v": 0.3})
    assert robot.robot.velocity.v == pytest.approx(0.3)
    site.run(0.2)
    assert robot.robot.velocity == STILL
    site.run(0.1)
    assert all(wire.statuses(f"t{number}") == ["accepted", "done"] for number in range(10))


def test_teleop_cannot_drive_into_a_wall_and_says_why(site, wire):
    for number in range(40):
        wire.send({"id": f"t{number}", "op": "teleop", "v": -9})
    site.run(1)
    assert site.world.collisions == 0
    assert "behind" in wire.replies[-1]["reason"]


@pytest.mark.parametrize("estop", [ESTOP, {"op": "estop"}, ESTOP | {"why": "dog"}])
def test_estop_latches_across_a_power_cut_until_released(site, robot, wire, estop):
    wire.send(GO, seconds=2)
    wire.send(estop, seconds=0.05)
    assert robot.robot.velocity == STILL
    site.run(0.1)
    robot.kill()
    robot.start()
    assert "release" in wire.send(GO | {"id": "again"})[-1]["reason"]
    assert site.operator.view("robot").state["mode"] == "estop"
    wire.send({"id": "free", "op": "release"})
    assert wire.send(GO | {"id": "at last"})[0]["status"] == "accepted"
    assert wire.statuses("go") == ["accepted", "cancelled"]


def test_an_old_release_does_not_lift_a_new_stop_after_a_restart(robot, wire):
    for command in (ESTOP, {"id": "free", "op": "release"}, ESTOP | {"id": "halt2"}):
        wire.send(command)
    robot.kill()
    robot.start()
    wire.send({"id": "free", "op": "release"})
    assert robot.robot.gate.latched


def test_a_flood_is_refused_and_an_estop_still_acts(robot, wire):
    wire.send(GO, seconds=2)
    for number in range(6000):
        wire.send({"id": str(number), "op": "ping"}, seconds=0.05 * (number % 100 == 99))
    wire.send(ESTOP, seconds=0.05)
    assert robot.robot.velocity == STILL
    assert len(wire.replies) < 1200
    assert any("100 commands a second" in (reply["reason"] or "") for reply in wire.replies)


def test_every_message_fits_its_schema(site, waypost):
    seen = {}
    site.virtual.taps.append(lambda _, m: seen.setdefault(m.topic.split("/")[2], []).append(m))
    site.add_robot("robot", START, room(), {"robot": {"state_dir": "state"}})
    site.run(1)
    site.play(site.command("robot", "goto", x=1.5, y=1, life=5))
    site.play(site.command("robot", "estop"))
    assert set(seen) == {"cmd", "reply", "pose", "state", "online", "event", "claim", "stop"}
    for topic, messages in seen.items():
        validator = jsonschema.Draft202012Validator(waypost("schema", topic).json)
        for message in messages:
            if message.payload:
                validator.validate(json.loads(message.payload))
    assert not jsonschema.Draft202012Validator(waypost("schema", "cmd").json).is_valid(
        GO | {"x": ""}
    )


def test_a_stop_that_is_confirmed_is_on_disk(site, robot, wire):
    def confirmed(_, message):
        if b'"halt","status":"done"' in message.payload:
            stored.append((site.folder / "state/stop.json").read_text())

    stored = []
    site.virtual.taps.append(confirmed)
    wire.send(ESTOP)
    assert "emergency stop" in stored[0]


@pytest.mark.parametrize("op", ["estop", "cancel"])
def test_a_stop_that_bears_the_goals_id_stops(robot, wire, op):
    wire.send(GO, seconds=2)
    wire.send({"id": "go", "op": op})
    assert robot.robot.velocity == STILL
    assert wire.statuses("go") == ["accepted", "cancelled"]


@pytest.mark.parametrize("ticks", range(1, 5))
def test_a_goal_has_one_ending_whenever_the_power_fails(site, robot, wire, ticks):
    wire.send(GO, seconds=1)
    wire.send(GO | {"id": "next"}, seconds=0.05 * ticks)
    for _ in range(2):
        robot.kill()
        robot.start()
        site.run(0.5)
    if ticks == 1:  # Its ending was stored and not yet told.
        wire.send(GO)
    assert wire.statuses("go") == ["accepted", "cancelled"]
    assert ticks == 1 or wire.statuses("next") == ["accepted", "failed"]


def test_a_refused_goal_and_a_teleop_are_not_run_by_a_repeat_after_a_power_cut(site, robot, wire):
    turn = {"id": "turn", "op": "teleop", "w": 1}
    for command in (ESTOP, GO, {"id": "free", "op": "release"}, turn):
        wire.send(command, seconds=0.5)
    robot.kill()
    robot.start()
    site.run(0.5)
    before = robot.body.pose
    assert [wire.send(c, seconds=1)[0]["status"] for c in (GO, turn)] == ["rejected", "done"]
    assert robot.body.pose == before


def test_while_the_daemon_shuts_down_a_goal_is_refused_and_a_stop_is_kept(site, robot, wire):
    robot.service.close()
    for command in (GO, ESTOP):
        robot.link.receive(Message("robots/robot/cmd", json.dumps(command).encode()))
    robot.stop()
    robot.start()
    site.run(0.5)
    assert wire.statuses("go") == ["rejected"]
    assert robot.robot.gate.latched


def test_a_fault_in_a_feature_still_gives_its_command_an_ending(robot, wire):
    def clumsy(_):
        try:
            while True:
                yield STILL
        finally:
            raise KeyError("tidying up")

    robot.robot.motion.go_to = clumsy
    wire.send(GO)
    wire.send({"id": "c", "op": "cancel"})
    robot.robot.motion.go_to = lambda _: 1 / 0
    wire.send(GO | {"id": "next"})
    assert wire.statuses("go") + wire.statuses("next") == ["accepted", "cancelled", "rejected"]


def test_a_topic_that_names_no_robot_is_not_taken_for_one(site, wire):
    wire.link.publish("robots/a b/online", b"true")
    site.run(0.1)
    assert list(site.operator.robots) == ["robot"]


@pytest.mark.parametrize("words", [["1,5", "2"], ["1", "2,5"], ["1,5 2"]])
def test_a_decimal_comma_is_not_read_as_another_goal(waypost, words):
    assert "with a point" in waypost("goto", *words, "--prefix", "#").err
