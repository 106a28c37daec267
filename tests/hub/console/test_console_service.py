import json
from dataclasses import replace

import numpy as np
import pytest

from support.buildings import Campus
from support.console import Page, impersonate
from support.room import START, room
from waypost._common.errors import WaypostError
from waypost._common.geometry import Pose
from waypost._common.ports import Delivery
from waypost._maps import bundle
from waypost._maps.grid import Grid
from waypost._protocol.robot import State
from waypost.hub._console import metrics
from waypost.hub._console.console_service import ConsoleService
from waypost.hub._console.fleet import Shown
from waypost.sim._campus import BUILDING
from waypost.sim._network import Faults
from waypost.sim._site import Site


@pytest.fixture
def site():
    with Site() as site:
        site.build(room().grid)
        site.sent = []
        site.virtual.taps.append(
            lambda sender, m: sender == "console" and site.sent.append((m.topic, m.payload))
        )
        site.console = site.add_service("console", ConsoleService)
        yield site


@pytest.fixture
def robot(site):
    return site.add_robot("r", START, room())


@pytest.fixture
def page(site, robot):
    page = Page(site.console.service)
    site.run(1.5)
    return page


def sent(site, op):
    return [command for _, data in site.sent if (command := json.loads(data))["op"] == op]


def ending(site, page, name):
    site.run(60, lambda: page.outcome(name)[0] not in (None, "sent", "accepted"))
    return page.outcome(name)


def test_a_goal_goes_out_as_a_public_command_that_expires(site, robot, page):
    assert ending(site, page, page.command("r", "goto", x=2, y=1.5)) == ("done", None)
    assert robot.body.pose.distance(Pose(2, 1.5)) < 0.15
    assert {topic for topic, _ in site.sent} == {"robots/r/cmd"}
    assert all("expires" in command for command in sent(site, "goto"))
    site.run(1.5)
    assert page.known["pose", "r"]["x"] == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    ("target", "op", "fields", "reason"),
    [
        ("r", "goto", {"x": 99, "y": 1}, "map"),
        ("r", "goto", {"place": "<b>"}, "no place called '<b>'"),
        ("r", "goto", {"x": "1", "y": 1}, "`x`"),
        ("r", "goto", {"x": 2, "y": 1, "expires": None}, "sets `id`, `op` and `expires`"),
        ("r", "cancel", {"life": 1}, "`life` is not a known key"),
        ("nobody", "estop", {}, "no robot nobody"),
        (None, "teleop", {"v": 1}, "one robot at a time"),
    ],
)
def test_a_refusal_comes_with_its_reason(site, robot, page, target, op, fields, reason):
    status, why = ending(site, page, page.command(target, op, **fields))
    assert status == "rejected"
    assert reason in why
    assert robot.body.travelled == 0


def test_fields_of_the_wrong_type_are_not_passed_on_to_other_pages(site, page):
    ending(site, page, name := page.command("r", "goto", place={"toString": 1}))
    assert page.known["command", name]["fields"] == {}


def test_a_page_is_told_the_code_of_an_ending(site, page):
    def refuse(message):
        command = json.loads(message.payload)
        reply = {"id": command["id"], "status": "rejected", "code": "not_configured"}
        bus.publish("robots/stubborn/reply", json.dumps(reply).encode())

    def code(robot, op, **fields):
        ending(site, page, name := page.command(robot, op, **fields))
        return page.known["command", name]["code"]

    (bus := site.network.connect("odd")).subscribe("robots/stubborn/cmd", refuse)
    for name in ("stubborn", "mute"):
        impersonate(bus, name)
    site.run(0.3)
    assert code("stubborn", "cancel") == "not_configured"
    assert code("mute", "cancel") == "timeout"
    assert code("r", "goto", x="1", y=1) == "invalid"
    assert code("r", "cancel") is None


def test_a_robot_with_no_pose_is_asked_for_its_clock_first(site, page):
    blind = site.add_robot("blind", Pose(3, 2), room(), knows_start=False)
    blind.rig.sensors["lidar"].working = False
    site.run(1)
    assert ("pose", "blind") not in page.known
    assert ending(site, page, page.command("blind", "set_pose", x=3, y=2))[0] == "done"
    blind.stop()
    blind.start()
    site.run(0.3)
    assert ending(site, page, page.command("blind", "set_pose", x=3, y=2))[0] == "done"


@pytest.mark.parametrize(("op", "fields"), [("teleop", {"v": 0.3}), ("goto", {"x": 2, "y": 1})])
def test_motion_that_is_late_on_either_leg_does_not_run(site, robot, page, op, fields):
    page.attentive = False
    site.run(6)
    page.command("r", op, "slow-page", **fields)
    page.attentive = True
    page.say(type="seen", number=page.frames[-1]["number"])
    site.run(0.5)
    assert "too slow" in page.outcome("slow-page")[1]

    site.virtual.faults = Faults(delay=5.5, topics="robots/+/cmd")
    assert ending(site, page, page.command("r", op, **fields))[0] in ("rejected", "failed")
    site.run(15)
    assert robot.body.travelled == 0


def test_a_stop_is_sent_however_late_the_page_is(site, robot, page):
    page.attentive = False
    site.run(20)
    page.command("r", "estop")
    assert site.run(0.2, lambda: robot.robot.gate.latched)


def test_teleop_drives_until_the_page_falls_silent(site, robot, page):
    for _ in range(15):
        page.command("r", "teleop", "press", v=0.3, w=0)
        site.run(0.1)
    assert page.outcome("press")[0] == "accepted"
    assert robot.robot.velocity.v == pytest.approx(0.3)
    site.run(0.3)
    assert robot.robot.velocity.v == 0
    site.run(0.3)
    assert page.outcome("press")[0] == "done"


def test_letting_go_does_not_hide_why_teleop_was_refused(site, robot, page):
    ending(site, page, page.command("r", "estop"))
    for speed in (0.3, 0.3, 0):
        page.command("r", "teleop", "press", v=speed, w=0)
        site.run(0.3)
    assert "emergency stop" in page.outcome("press")[1]


def test_stop_all_names_those_that_it_did_not_reach(site, robot, page):
    site.add_robot("dead", Pose(3, 2), room()).kill()
    impersonate(site.network.connect("mute"), "mute")
    site.run(0.5)
    name = page.command(None, "estop")
    assert site.run(0.2, lambda: robot.robot.gate.latched)
    reason = "1 of 2 confirmed. Not confirmed by mute. Offline: dead."
    assert ending(site, page, name) == ("failed", reason)
    count = len(site.sent)
    site.run(10)
    assert len(site.sent) == count


def test_stop_all_fails_if_a_robot_is_under_way_out_of_reach(site, robot, page):
    site.add_robot("near", Pose(5, 3), room())
    page.command("r", "goto", x=4, y=1)
    site.run(1)
    robot.link.up = False
    site.run(0.5)
    reason = "1 of 1 confirmed. Offline, and last known to be under way: r."
    assert ending(site, page, page.command(None, "estop")) == ("failed", reason)


def test_stop_all_holds_for_robots_that_connect_later_until_release_all(site, robot, page):
    robot.kill()
    site.run(0.3)
    assert ending(site, page, page.command(None, "estop"))[0] == "done"
    robot.start()
    site.run(0.5)
    assert robot.robot.gate.latched
    assert ending(site, page, page.command("r", "release"))[0] == "done"
    site.console.link.up = False
    site.run(0.5)
    site.console.link.up = True
    site.run(0.5)
    assert (robot.robot.gate.latched, page.known["all_stopped", ""]) == (None, True)
    assert ending(site, page, page.command(None, "release"))[0] == "done"
    late = site.add_robot("late", Pose(3, 2), room())
    site.run(0.5)
    assert (late.robot.gate.latched, page.known.get(("all_stopped", ""))) == (None, None)


def test_stop_all_fails_if_the_broker_does_not_keep_it(site, robot, page):
    site.virtual.faults = Faults(delay=60, topics="stops/+")
    status, reason = ending(site, page, page.command(None, "estop"))
    assert (status, "does not hold the stop" in reason) == ("failed", True)
    assert robot.robot.gate.latched


@pytest.mark.parametrize("target", ["r", None])
def test_a_release_lifts_no_stop_that_its_page_had_not_shown(site, robot, page, target):
    other = Page(site.console.service)
    ending(site, page, page.command(target, "estop"))
    page.attentive = False
    site.run(1)
    ending(site, other, other.command(target, "estop"))
    assert ending(site, other, page.command(target, "release"))[0] in ("rejected", "failed")
    assert robot.robot.gate.latched
    assert (("all_stopped", "") in other.known) == (target is None)


def test_robots_with_one_id_are_shown_and_cannot_confirm_a_stop_of_all(site, robot, page):
    site.add_robot("twin", Pose(3, 2), room(), {"robot": {"id": "r"}})
    site.run(1)
    assert "also has the id r" in page.known["state", "r"]["problems"]["duplicate_id"]
    reason = "1 of 1 confirmed. More than one robot has the id r."
    assert ending(site, page, page.command(None, "estop")) == ("failed", reason)


@pytest.mark.parametrize("held_up", ["lost", "waiting for the clock"])
@pytest.mark.parametrize("target", ["r", None])
def test_no_earlier_command_undoes_a_stop(site, robot, page, held_up, target):
    def overtake(stop, op, **fields):
        if held_up == "lost":
            site.virtual.faults = Faults(loss=1, topics="robots/+/cmd")
        else:
            site.console.service.fleet.robots["r"].clock = None
        first = page.command("r", op, **fields)
        site.virtual.faults = Faults()
        assert ending(site, page, page.command(target, stop))[0] == "done"
        assert ending(site, page, first)[0] in ("failed", "cancelled")

    overtake("cancel", "goto", x=2, y=1)
    assert robot.body.travelled == 0
    overtake("estop", "release")
    assert robot.robot.gate.latched


def test_teleop_fails_for_silence_but_not_for_one_lost_message(site, robot, page):
    impersonate(site.network.connect("mute"), "mute")
    for loss in (0, 1, 0):
        site.virtual.faults = Faults(loss=loss, topics="robots/+/cmd")
        page.command("r", "teleop", "patchy", v=0.1)
        site.run(0.1)
    page.command("mute", "teleop", "unheard", v=0.1)
    site.run(3)
    assert page.outcome("patchy") == ("done", None)
    assert page.outcome("unheard") == ("failed", "The robot did not answer.")


def test_what_died_while_the_broker_was_away_does_not_stay_alive(site, robot, page):
    impersonate(bus := site.network.connect("gone"), "gone", devices={"lidar": {"ok": True}})
    unit = {"area": [[0, 0], [1, 0], [1, 1]], "camera": [0, 0, 3], "map": "room"}
    bus.publish("units/cam/registration", json.dumps(unit).encode(), Delivery.RETAINED)
    site.run(0.3)
    assert ("unit", "cam") in page.known
    bus.hang_up(True)
    site.virtual.up = False
    site.run(0.3)
    site.virtual.retained.clear()
    site.virtual.up = True
    site.run(0.5)
    assert page.known["online", "r"]["online"]
    assert not page.known["online", "gone"]["online"]
    assert ("unit", "cam") not in page.known
    text = metrics.render(site.console.service, {}).decode()
    assert 'robot_online{robot="gone"} 0' in text
    assert 'robot_device_ok{robot="gone"' not in text


@pytest.mark.parametrize("odd", [{"route": 5}, {"config_version": 1 << 63}])
def test_a_state_that_cannot_be_read_does_not_leave_the_last_one_standing(site, page, odd):
    impersonate(bus := site.network.connect("odd"), "odd")
    impersonate(bus, "odd", **odd)
    site.run(0.3)
    assert page.known["state", "odd"]["mode"] == "unreadable"
    assert next(iter(odd)) in page.known["state", "odd"]["reason"]


def test_a_page_is_shown_only_keys_that_a_state_has():
    assert set(Shown.__struct_fields__) - set(State.__struct_fields__) == {"rides"}


def test_the_state_of_another_release_is_shown(site, page):
    goal, roads = {"op": "mission", "place": "lab", "via": []}, {"mode": "flying"}
    ride = {"role": "tug", "behind": ["a", "b"]}
    impersonate(site.network.connect("new"), "new", goal=goal, roads=roads, ride=ride, more=1)
    site.run(0.3)
    shown = page.known["state", "new"]
    assert (shown["goal"]["place"], shown["roads"]["mode"]) == ("lab", "flying")
    assert shown["ride"]["behind"] == ["a", "b"]


def test_a_command_survives_loss_and_a_repeat_of_it_runs_once(site, robot, page):
    site.virtual.faults = Faults(loss=0.3, duplication=0.3)
    page.command("r", "goto", "twice", x=2, y=1)
    page.command("r", "goto", "twice", x=2, y=1)
    assert ending(site, page, "twice")[0] == "done"
    assert len({command["id"] for command in sent(site, "goto")}) == 1


def test_without_a_broker_nothing_is_kept_for_later(site, robot, page):
    site.console.link.up = False
    site.run(0.5)
    assert not page.frames[-1]["broker"]
    assert "no link to the broker" in ending(site, page, page.command("r", "goto", x=2, y=1))[1]
    site.console.link.up = True
    site.run(3)
    assert not site.sent


def test_heavy_layers_go_only_to_pages_that_want_them_and_only_while_they_look(site, robot, page):
    other, scans = Page(site.console.service), []
    site.virtual.taps.append(lambda _, m: "/watch/" in m.topic and scans.append(site.time))
    site.run(2)
    assert not site.sent
    page.say(type="wish", layers={"r": ["scan"], "nobody": ["scan"]})
    site.run(12)
    assert len(page.known["scan", "r"]["points"]) > 600
    assert ("scan", "r") not in other.known
    assert np.diff(scans).max() < 0.3
    page.attentive = False
    site.run(15)
    assert scans[-1] < site.time - 6


def test_a_slow_page_gets_the_present_rather_than_a_backlog(site, robot, page):
    page.attentive, before = False, len(page.frames)
    site.play(site.command("r", "goto", x=2, y=1))
    assert len(page.frames) - before == 5
    page.say(type="seen", number=page.frames[-1]["number"])
    site.run(0.1)
    (pose,) = [value for kind, _, _, value in page.frames[-1]["notices"] if kind == "pose"]
    assert pose["x"] == pytest.approx(2, abs=0.15)


def test_a_page_that_has_missed_removals_starts_afresh(site, page):
    changes = site.console.service.changes
    changes.post("unit", "old", "here")
    site.run(0.2)
    for name in ("old", *map(str, range(1500))):
        changes.post("unit", name, "here")
        changes.post("unit", name, None)
    site.run(0.2)
    assert {kind for kind, _ in page.known} >= {"pose", "state"}
    assert ("unit", "old") not in page.known


def test_rubbish_from_a_robot_reaches_no_page(site, page):
    bus = site.network.connect("odd")
    impersonate(bus, "odd", {"covariance": [1]}, devices=["no table"])
    impersonate(bus, "far", {"x": 1e300})
    impersonate(bus, "no name!", {})
    for topic in ("reply", "pose", "event", "state", "online", "watch/scan", "watch/map"):
        bus.publish(f"robots/junk/{topic}", b"\xff[")
    site.run(0.5)
    strangers = {key for key in page.known if key[1] not in ("r", "")}
    assert strangers == {("online", "odd"), ("state", "odd"), ("online", "far"), ("state", "far")}
    assert b'waypost_robot_online{robot="junk"} 0' in metrics.render(site.console.service, {})


def test_clearing_online_takes_a_robot_off_the_list(site, robot, page):
    goal = page.command("r", "goto", x=4, y=1)
    site.run(0.5)
    robot.kill()
    site.run(0.2)
    site.network.connect("broom").publish("robots/r/online", b"", Delivery.RETAINED)
    site.run(0.5)
    assert page.outcome(goal) == ("failed", "The robot was taken off the list.")
    assert not [key for key in page.known if key[1] == "r"]


def test_the_uncertainty_is_given_as_an_ellipse(site, page):
    covariance = [2.5, 1.5, 0, 1.5, 2.5, 0, 0, 0, 1]
    impersonate(site.network.connect("vague"), "vague", {"covariance": covariance})
    site.run(0.3)
    assert page.known["pose", "vague"]["ellipse"] == pytest.approx([2, 1, np.pi / 4], abs=1e-3)


def test_a_robots_own_map_crosses_a_bad_network_and_a_fleet_sends_it_once(site):
    noise = Grid(np.random.default_rng(0).integers(0, 2, (900, 900), np.uint8), 0.05, Pose(20, 20))
    site_map, chunks = replace(room(), keepout=noise), []
    for name, x in (("a", 1), ("b", 3)):
        site.add_robot(name, Pose(x, 1), site_map)
    site.run(0.5)
    site.virtual.taps.append(lambda who, m: m.topic.endswith("watch/map") and chunks.append(who))
    for name, faults in (("a", Faults(0.2, 0.2, 0.2)), ("b", Faults())):
        site.virtual.faults = faults
        job = site.console.service.robot_maps.get(name)
        assert site.run(60, job.done)
        head, _, packed = job.result().partition(b"\n")
        assert json.loads(head) == {"version": 1, "places": {"window": [3, 2]}}
        assert np.array_equal(bundle.unpack(packed, "room").keepout.cells, noise.cells)
    assert chunks.count("a") > 3
    assert chunks.count("b") == 1


def test_a_map_that_does_not_come_ends_in_a_reason(site):
    impersonate(site.network.connect("mute"), "mute")
    site.run(0.2)
    job = site.console.service.robot_maps.get("mute")
    assert site.run(30, job.done)
    with pytest.raises(WaypostError, match="does not send its map"):
        job.result()


def test_sub_maps_are_laid_out_by_their_portals():
    with Campus(tags=False) as site:
        desk = site.add_service(
            "console", lambda ports: ConsoleService(ports, lambda: site.hub.service)
        ).service
        page, job = Page(desk), desk.catalog.sub_map(BUILDING, "Office7")
        site.run(0.5)
        frames = {m["name"]: Pose(*m["frame"]) for m in page.known["building", BUILDING]["maps"]}
        true = site.layout.frames
        for code in true:
            laid = frames["Store"].to(frames[code])
            assert laid.distance(true["Store"].to(true[code])) < 0.01
        assert job.result().partition(b"\n")[2] == site.layout.draft()[1]["Office7"]
        assert b'waypost_hub_requests_total{outcome="answered"}' in metrics.render(desk, {})


def test_metrics_describe_the_fleet_and_keep_names_as_text(site, robot, page):
    devices = {'a"\\\nb': {"ok": False}}
    impersonate(
        site.network.connect("x"), "x", devices=devices, battery={"volts": 12, "charge": None}
    )
    ending(site, page, page.command("r", "estop"))
    site.run(1)
    lines = metrics.render(site.console.service, {"origin": 2}).decode().splitlines()
    assert {
        "waypost_hub_broker_connected 1",
        "waypost_console_viewers 1",
        'waypost_console_refusals_total{cause="origin"} 2',
        'waypost_console_commands_total{op="estop",status="done"} 1',
        'waypost_robot_device_ok{robot="r",device="lidar"} 1',
        r'waypost_robot_device_ok{robot="x",device="a\"\\\nb"} 0',
        'waypost_robot_battery_volts{robot="x"} 12.0',
        "# TYPE waypost_robot_events_total counter",
    } <= set(lines)
    assert any(line.startswith('waypost_robot_info{robot="r",mode="estop"') for line in lines)
    assert all(line.startswith(("# ", "waypost_")) for line in lines)
