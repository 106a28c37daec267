import math
from dataclasses import replace

import numpy as np
import pytest

from support.buildings import Campus
from support.portal_trials import WALL_TAG, before_tag, corridor, hall, wake_up
from waypost._common.geometry import Mount, Pose
from waypost._maps.grid import OCCUPIED, Grid, SiteMap
from waypost._protocol.robot import Status
from waypost.daemon._vision.prints import marker_print, qr_print
from waypost.sim._body import BodySpec
from waypost.sim._campus import BUILDING, SERVER, BuildingLayout, WallTag
from waypost.sim._floorplan import Floorplan


def hang(site, text, marker=1, pose=WALL_TAG):
    prints = [marker_print(marker, 0.06), qr_print(text, 0.06, right=0.09, level="L")]
    site.scenery.hang(prints, Mount(pose.x, pose.y, 0.3, yaw=pose.yaw))


@pytest.mark.parametrize(("seed", "blocked"), [(0, False), (1, False), (2, False), (3, True)])
def test_a_robot_finds_a_tag_drives_up_and_takes_its_pose(seed, blocked):
    waking = wake_up(seed, blocked)
    assert (waking.reason, waking.collisions) == (None, 0)
    assert max(waking.by_tag, waking.settled) < 0.05


def test_a_robot_switched_on_before_a_tag_wakes_without_moving_or_a_lidar():
    with Campus(layout=hall()) as site:
        robot = site.place(before_tag(0.5, 0.4), spec=BodySpec(lidar=None))
        assert site.run(10, lambda: robot.believed), site.events
        assert robot.error[0] < 0.05
        assert robot.body.travelled == 0


@pytest.mark.parametrize(("allowed", "stopped"), [(False, False), (True, False), (True, True)])
def test_it_drives_at_start_only_if_configured_to_and_not_stopped(allowed, stopped):
    with Campus(layout=hall()) as site:
        robot = site.place(before_tag(1.5), wake_at_start=allowed)
        if stopped:
            robot.robot.gate.latch("Stopped.")
        site.run(15, lambda: robot.believed)
        assert bool(robot.believed) == (robot.body.travelled > 0) == (allowed and not stopped)


def test_a_tag_that_cannot_be_got_at_is_given_up_for_another():
    with Campus(layout=hall(Pose(3.2, 2.5, math.pi))) as site:
        site.world.set_solid(3.2, 2, 3.6, 3)
        # The first tag can be seen between two cabinets, which leave no room for the robot.
        site.world.set_solid(0, 1.7, 1.0, 2.4)
        site.world.set_solid(0, 2.65, 1.0, 3.3)
        site.place(Pose(1.6, 2.5, math.pi))
        assert site.order("wake").reason is None
        assert "Tag 2 puts the robot" in site.events
        assert site.world.collisions == 0


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("evil.example, 00100, Campus, hall", "evil.example, is not among the `servers`"),
        (f"{SERVER}, 00100, Campus, ../hall", "cannot be a map code"),
        (f"{SERVER}, 00100, Campus, attic", "has no map 'attic'"),
        (f"{SERVER}, 00100, Elsewhere, hall", "has no building 00100/Elsewhere"),
    ],
)
def test_a_bad_tag_gets_its_reason_and_the_map_in_use_is_kept(text, complaint):
    with Campus(layout=hall(), tags=False) as site:
        hang(site, text)
        robot = site.place(before_tag(0.5), "hall")
        site_map, asked = robot.robot.maps.current, []
        site.virtual.taps.append(lambda _, message: asked.append(message.topic))
        assert complaint in site.order("wake").reason
        assert robot.robot.maps.current is site_map and robot.error[0] < 0.1
        assert any("/ask/" in topic for topic in asked) == ("has no" in complaint)


def test_a_copy_of_a_tag_hung_elsewhere_does_not_move_a_robot_that_knows_better():
    with Campus(layout=hall(), tags=False) as site:
        hang(site, f"{SERVER}, 00100, Campus, hall", pose=Pose(0, 1))
        robot = site.place(Pose(0.5, 1, math.pi), "hall")
        assert site.run(20, lambda: "Tag 1 is not where map hall has it" in site.events), (
            site.events
        )
        assert robot.error[0] < 0.1


def test_a_robot_on_a_map_of_its_own_leaves_it_only_when_told_to_wake():
    with Campus(layout=hall()) as site:
        start = before_tag(1.0)
        tables = {"localization": {"start": start._asdict()}}
        site.place(start, site_map=SiteMap("own", site.layout.grid), tables=tables)
        assert site.order("goto", place="typo").status == "rejected"
        assert site.order("wake").status == "done"
        assert site.map_name == "hall"


def test_a_robot_that_is_not_registered_is_told_so():
    with Campus(layout=hall()) as site:
        site.push(*site.layout.draft(), robots=["other"])
        site.place(before_tag(0.5))
        assert (
            f"robot is not registered for building {BUILDING}"
            in site.order("goto", x=0, y=0).reason
        )
        assert site.map_name is None


def test_with_no_tag_in_view_it_only_turns_on_the_spot():
    with Campus(layout=hall(), tags=False) as site:
        robot = site.place(Pose(2, 2))
        assert site.order("goto", place="x").reason == "There is no portal tag in view."
        assert robot.body.travelled < 0.2


def test_a_robot_carried_to_another_sub_map_while_off_believes_the_tag():
    with Campus() as site:
        robot = site.place(Pose(15, 1), "CorridorA")
        robot.stop()
        robot.body.pose = Pose(13.95, 8.4, 0)
        robot.start()
        assert site.run(20, lambda: site.map_name == "Atrium3" and robot.believed), site.events
        assert robot.error[0] < 0.05


def test_tags_bound_the_error_in_a_bare_corridor():
    (bare, _), (tagged, reason) = (corridor(0, tagged, length=30) for tagged in (False, True))
    assert reason is None
    assert bare[-1] > 1.5 * bare[9] and bare[-1] > 0.65
    assert max(tagged) < 0.55


def test_a_robot_that_is_lost_on_a_map_of_its_own_stays_on_it():
    with Campus(layout=hall()) as site:
        site.place(before_tag(0.5), site_map=SiteMap("own", site.layout.grid))
        assert site.run(5, lambda: site.submaps.observer.confirmed), "no tag was read"
        site.run(3)
        assert site.map_name == "own"


def test_a_tag_that_the_scans_refute_costs_the_robot_neither_its_map_nor_its_pose():
    with Campus(tags=False) as site:
        wall = site.layout.frames["CorridorA"].compose(Pose(2.45, 0, math.pi))
        hang(site, f"{SERVER}, 00100, Campus, Office7", 7, wall)
        robot = site.place(wall.compose(Pose(0.5, 0, math.pi)), "CorridorA")
        assert site.run(20, lambda: "do not bear out tag 7" in site.events), site.events
        site.run(10)
        assert site.map_name == "CorridorA" and robot.error[0] < 0.1
        assert robot.robot.localization.status is Status.TRACKING
        assert site.events.count("Tag 7 puts") == 1


def test_a_tag_does_not_draw_a_robot_into_a_keep_out_zone_that_it_knows_of():
    with Campus(layout=hall()) as site:
        start, zone = before_tag(1.8), Grid(np.full((100, 24), OCCUPIED, np.uint8), 0.05)
        tables = {"localization": {"start": start._asdict()}}
        robot = site.place(start, site_map=SiteMap("own", site.layout.grid, zone), tables=tables)
        site.run(1)
        assert site.order("wake").status == "failed"
        assert robot.body.pose.x > 1.2


def test_a_robot_that_wakes_at_start_keeps_to_the_masks_of_its_saved_pose():
    plan = Floorplan(5, 5).box(3.8, 0, 5, 1.2).box(2, 4.2, 2.8, 5)
    layout = BuildingLayout(plan.grid, {"hall": (0, 0, 5, 5)}, [WallTag(1, WALL_TAG, ("hall",))])
    with Campus(0, layout) as site:
        start, site_map = before_tag(1.8, 0, math.pi), layout.site_map("hall")
        zone = Grid(np.full((100, 24), OCCUPIED, np.uint8), 0.05, site_map.grid.origin)
        site.push(*layout.draft([replace(site_map, keepout=zone)]))
        tables = {"robot": {"state_dir": "state"}}
        robot = site.place(start, tables=tables, wake_at_start=True, building=BUILDING)
        site.order("set_pose", map="hall", **layout.frames["hall"].to(start)._asdict())
        site.run(5)
        robot.stop()
        robot.start()
        site.run(30)
        assert robot.body.travelled > 0.3
        assert min(pose.x for pose, _ in robot.trail) > 0.85
