from support.rides import BAD_LINK
from waypost.sim._fleet import EAST, SOUTH, RidingFleet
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
