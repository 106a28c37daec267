import pytest

from support.rides import BAD_LINK
from waypost._common.geometry import Pose
from waypost.sim._campus import BUILDING, BuildingLayout, WallTag, push, start_hub
from waypost.sim._fleet import EAST, NORTH, SOUTH, WEST, RidingFleet
from waypost.sim._floorplan import Floorplan
from waypost.sim._network import Faults
from waypost.sim._scenarios import run_headless
from waypost.sim._scenarios.corridor import one_lane
from waypost.sim._site import Site


def test_the_lesser_backs_out_of_a_corridor_that_it_entered_first():
    figures = run_headless("corridor", delay=12)
    assert figures["success"], figures
    assert figures["gave_way"] == ["lesser"]


def test_priority_comes_before_id_and_two_can_give_way_to_one_on_a_bad_link():
    with Site() as site:
        fleet = RidingFleet(site, one_lane())
        fleet.add("a", 11.0, 7.5, SOUTH)
        fleet.add("b", 3.0, 2.0, EAST)
        fleet.add("c", 1.5, 2.0, EAST)
        site.play(fleet.settle())
        site.virtual.faults = Faults(**BAD_LINK, topics="robots/+/ride/#")
        fleet.send("b", 10.0, 9.0)
        fleet.send("c", 12.2, 7.5)
        site.run(8)
        fleet.send("a", 1.0, 3.2, priority=11)
        figures = site.play(fleet.finish())
        assert figures["success"], figures
        assert ["Giving way to a." in fleet.events(name) for name in "abc"] == [False, True, True]
        assert site.world.collisions == 0


@pytest.mark.parametrize("delay", [1, 3])
def test_giving_way_goes_on_while_the_other_passes_over_the_spot_before_a_portal(delay):
    plan = Floorplan(13, 8).box(6.2, 0, 8, 1.5).box(6.2, 2.4, 8, 4).box(0, 0, 0.8, 0.6)
    plan.box(12.4, 0, 13, 1).box(0, 4, 13, 4.1).box(0, 7, 1, 8).clear(8.2, 3.9, 9.4, 4.2)
    plan.box(8.9, 0, 9.1, 1.45).box(8, 0, 9, 1.45)
    rooms = {"Main": (0, 0, 13, 4), "Annex": (6, 2, 13, 8)}
    tags = [WallTag(1, Pose(8.5, 1.45, NORTH), ("Main", "Annex"))]
    layout = BuildingLayout(plan.grid, rooms, tags, {"far": ("Annex", Pose(11, 6))})
    layout._turns, layout.frames = dict.fromkeys(rooms, 0), dict.fromkeys(rooms, Pose())
    portals = {"building": BUILDING, "map": "Main", "read_tags": False}
    with Site(0) as site:
        site.build(layout.grid)
        start_hub(site)
        site.play(push(site, *layout.draft(), ["lesser", "more"]))
        for name, pose in (("lesser", Pose(4.5, 1.95)), ("more", Pose(10, 1.95, WEST))):
            tables = {"portals": portals, "hitchhiking": {"take_rides": False}}
            site.add_robot(name, pose, None, tables)
        site.run(5)
        lesser = site.operator.send("lesser", "goto", place="far")
        site.run(delay)
        assert site.play(site.command("more", "goto", 31, x=1.5, y=3.2)).status == "done"
        assert site.run(90, lambda: lesser.ended) and lesser.status == "done"
