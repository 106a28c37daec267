from dataclasses import replace

import numpy as np
import pytest

from support.buildings import Campus
from support.portal_trials import switch_maps
from waypost._common.geometry import Pose
from waypost._maps.grid import OCCUPIED
from waypost._protocol import map_store
from waypost.daemon._navigation.goal import Goal
from waypost.hub._maps.service import MapService
from waypost.sim._campus import BUILDING
from waypost.sim._scenarios import run_headless
from waypost.sim._world import Obstacle

IMPATIENT = {"navigation": {"patience": 6}}


@pytest.fixture
def site():
    with Campus() as site:
        yield site
        assert site.world.collisions == 0


def test_the_scenario_crosses_eight_sub_maps_and_returns_without_the_hub():
    result = run_headless("portals", 1)
    assert result["success"], result
    assert (result["sub_maps"], result["downloaded_on_return"]) == (8, 0)


def test_a_route_can_be_had_without_driving_it(site):
    robot = site.place(Pose(4, 2), "CorridorC", camera=False)
    legs = site.play(robot.robot.motion.router(Goal("entrance")).plan())
    assert [leg.map for leg in legs] == ["CorridorC", "CorridorB", "Atrium1", "CorridorA"]
    assert sum(leg.metres for leg in legs) == pytest.approx(14, abs=1.5)


def test_maps_are_fetched_ahead_of_need(site):
    robot = site.place(Pose(15, 1, 3), "CorridorA", camera=False)
    order = site.operator.send("robot", "goto", map="CorridorB", x=0, y=0)
    site.run(3)
    assert site.map_name == "CorridorA"
    assert site.operator.view("robot").state["route"] == ["CorridorA", "Atrium1", "CorridorB"]
    site.virtual.up = False
    assert site.run(90, lambda: robot.robot.commands.current is None)
    site.virtual.up = True
    site.run(10, lambda: order.ended)
    assert order.status == "done"
    assert robot.body.pose.distance(Pose(7, 1)) < 0.15


def test_a_closed_door_is_gone_round_by_other_portals(site):
    site.world.set_solid(3.7, 4.95, 4.9, 5.05)
    robot = site.place(Pose(4, 3, 1.5), "CorridorC", camera=False, tables=IMPATIENT)
    assert site.order("goto", place="atrium").status == "done", site.events
    assert "Going by Atrium2, CorridorC, Store, Atrium2 instead" in site.events
    assert robot.body.pose.distance(site.layout.places["atrium"][1]) < 0.15


def test_with_no_way_round_the_goal_fails_with_the_reason(site):
    site.world.set_solid(14.45, 7, 14.55, 8.2)
    site.place(Pose(13, 7.5), "Atrium3", camera=False, tables=IMPATIENT)
    order = site.order("goto", place="Office 7")
    assert order.status == "failed" and "blocked" in order.reason


def test_a_portal_is_crossed_at_another_spot_if_the_first_is_taken(site):
    site.world.add_obstacle(Obstacle(13.75, 1.5, 0.15))
    site.place(Pose(15.5, 1.2, 3), "CorridorA")
    assert site.goto_world("Atrium1", 12, 0.8).status == "done", site.events
    assert "instead" not in site.events


def test_a_missing_tag_is_reported_and_the_portal_still_crossed(site):
    del site.scenery.tags[1]
    site.place(Pose(14.5, 1.2, 3), "CorridorA")
    assert site.goto_world("Atrium1", 12, 0.8).status == "done"
    assert "Tag 1 is not to be seen" in site.events


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"place": "Moon"}, "no place called 'Moon'. Known: Office 7"),
        ({"map": "../x", "x": 0, "y": 0}, "has no map '../x'"),
        ({"map": "Store", "x": 50, "y": 0}, "off the map"),
        ({"x": 50, "y": 0}, "off the map"),
    ],
)
def test_a_bad_goal_moves_nothing(site, fields, complaint):
    robot = site.place(Pose(15, 1), "CorridorA", camera=False)
    assert complaint in site.order("goto", **fields).reason
    assert robot.body.travelled == 0


def test_a_map_that_cannot_be_fetched_leaves_the_one_in_use(site):
    robot = site.place(Pose(12, 7.5), "Atrium3", camera=False, timeout=3)
    site.hub.kill()
    assert "Cannot fetch map Office7" in site.order("goto", place="Office 7").reason
    assert site.map_name == "Atrium3" and robot.error[0] < 0.1
    assert site.goto_world("Atrium3", 13, 7.5).status == "done"


def test_masks_switch_with_the_map_and_a_new_version_is_taken_up_at_the_next_goal(site):
    robot = site.place(Pose(15, 1), "CorridorA", camera=False)
    corridor = site.layout.site_map("CorridorA")
    cells = np.zeros_like(corridor.grid.cells)
    cells[:, -20:] = OCCUPIED
    site.push(*site.layout.draft([replace(corridor, keepout=replace(corridor.grid, cells=cells))]))
    assert "keep-out" in site.goto_world("CorridorA", 17.7, 1).reason
    assert site.goto_world("Atrium1", 12, 0.8).status == "done"
    assert robot.robot.navigator.costmap.site_map.keepout is None


def test_after_a_restart_it_is_where_it_was_with_no_network(site):
    robot = site.place(
        Pose(15, 1), camera=False, tables={"robot": {"state_dir": "state"}}, building=BUILDING
    )
    at = site.layout.frames["CorridorA"].to(robot.body.pose)
    assert site.order("set_pose", map="CorridorA", x=90, y=0).code == "bad_position"
    assert site.order("set_pose", map="CorridorA", **at._asdict()).status == "done"
    site.run(1)
    robot.stop()
    site.virtual.up = False
    robot.start()
    assert site.run(10, lambda: robot.believed)
    assert site.map_name == "CorridorA" and robot.error[0] < 0.1


def test_a_permitted_robot_uploads_its_own_map(site):
    own = site.layout.site_map("Store")
    own.grid.cells[100, 40] = OCCUPIED
    site.place(Pose(1, 1), camera=False, site_map=own)
    assert "but not upload" in site.order("upload_map", building=BUILDING).reason
    site.play(
        site.transfers().ask(map_store.PERMIT, map_store.Permit(BUILDING, ["robot"], True, True))
    )
    assert site.order("upload_map", building=BUILDING).status == "done"
    store = site.hub.service.part(MapService).store
    assert (store.site_map(BUILDING, "Store").grid.cells == own.grid.cells).all()
    assert len(store.building(BUILDING).maps["Store"].tags) == 2


def test_switching_maps_under_live_scans_leaks_nothing():
    worst, growth = switch_maps(60)
    assert worst < 0.1
    assert growth < 400_000  # One leaked map a switch would be over 600 kB.


def test_a_daemon_that_restarts_itself_stays_where_it_is_whatever_its_start():
    with Campus() as site:
        tables = {"robot": {"state_dir": "state"}}
        robot = site.place(Pose(17, 1, 3.14), on="CorridorA", camera=False, tables=tables)
        assert site.goto_world("CorridorA", 15.8, 1.2).status == "done"
        robot.service.restart_pending, before = True, robot.robot
        assert site.run(10, lambda: robot.robot is not before and site.map_name and robot.believed)
        assert robot.error[0] < 0.15


def test_a_pose_on_another_map_is_in_the_hubs_newest_frame(site):
    robot, frames = site.place(Pose(15, 1), "CorridorA", camera=False), site.layout.frames
    frames["Atrium1"] = frames["Atrium1"].compose(Pose(1.0))
    site.push(*site.layout.draft())
    robot.body.pose = Pose(11, 1.2)
    site.order("set_pose", map="Atrium1", **frames["Atrium1"].to(robot.body.pose)._asdict())
    site.run(3)
    assert robot.error[0] < 0.05
    assert site.order("set_pose", map="Attic", x=1, y=1).code == "unknown_map"
