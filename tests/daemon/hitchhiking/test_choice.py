import itertools

import numpy as np
import pytest

from waypost._common.geometry import Pose
from waypost._common.path import Path
from waypost._maps.costmap import prepare
from waypost._maps.grid import SiteMap
from waypost._protocol.rides import Offer
from waypost.daemon._config.config import Config
from waypost.daemon._config.hitchhiking import HitchhikingSettings
from waypost.daemon._features.hitchhiking.course import Course, Milestone
from waypost.daemon._features.hitchhiking.itinerary import choose
from waypost.daemon._features.hitchhiking.overlap import common
from waypost.daemon._navigation.lanes import lane
from waypost.daemon._navigation.trail import Trail
from waypost.sim._fleet import EAST, RidingFleet
from waypost.sim._floorplan import Floorplan
from waypost.sim._site import Site

HALL = SiteMap("hall", Floorplan(36, 4, 0.1).grid)


def booked(places, profiles, **settings):
    """Whom a hitchhiker locks, of three drivers that come from behind it."""
    with Site() as site:
        fleet = RidingFleet(site, HALL)
        for number, (x, profile) in enumerate(zip(places, profiles, strict=True)):
            fleet.add(f"d{number}", x, 2, EAST, profile=profile)
        fleet.add("hiker", 11, 2, EAST, camera=True, **settings)
        site.run(0.2)
        for name in site.robots:
            fleet.send(name, 35, 2, hitchhike=name == "hiker")
        assert site.run(2, lambda: fleet.phase("hiker"))
        return [name for name in ("d0", "d1", "d2") if fleet.phase(name)]


@pytest.mark.parametrize("nearest", range(3))
@pytest.mark.parametrize("profiles", list(itertools.permutations((60, 70, 80))))
def test_the_best_profile_is_chosen_in_each_case_of_the_papers_table(nearest, profiles):
    assert booked(np.roll((8, 5, 2), nearest).tolist(), profiles) == [f"d{profiles.index(80)}"]


def test_the_nearest_can_be_chosen_instead():
    assert booked((2, 8, 5), (80, 60, 70), choose="distance") == ["d1"]


def plan(priority=10, **offers):
    return [each[:3] for each in choose(offers, HitchhikingSettings(), priority, 0.5)]


def test_the_waiting_limit_falls_with_priority():
    far = Offer(90, 0.5, 90, 0, 30, distance=40)
    assert [bool(plan(priority, far=far)) for priority in (0, 10, 11, 15)] == [1, 1, 0, 0]


def test_a_second_driver_takes_what_the_best_leaves_if_that_is_enough_and_it_can_wait():
    best = Offer(90, 0.5, 90, 25, 60, distance=10)
    assert plan(best=best, early=Offer(60, 0.5, 90, 0, 40)) == [("early", 0, 24), ("best", 25, 60)]
    assert plan(best=best, early=Offer(60, 0.5, 90, 10, 40)) == [("best", 25, 60)]
    assert plan(impatient=Offer(90, 0.5, 15, 25, 60)) == []


def test_a_swerve_before_the_meeting_point_is_not_taken_for_passing_it():
    course = Course(None, None, Trail(None))
    course.path = Path(((0, -0.3), (0.05, -1), (3, -1))).points
    mark = Milestone(course, Pose(0.4, 0))
    assert mark.ahead == pytest.approx(0.4)
    course.path, course.trail.odometer = Path(((0.6, -1), (3, -1))).points, 1.3
    mark.update()
    assert mark.ahead == pytest.approx(-0.2)


def test_paths_are_common_only_in_one_direction_and_with_no_wall_between():
    costmap = prepare(SiteMap("m", Floorplan(30, 4).wall(15, 2, 30, 2).grid), Config().clearances)
    ours = lane([(1, 1.4), (29, 1.4)])
    assert common(costmap, lane([(29, 1.4), (1, 1.4)]), ours) is None
    stretch = common(costmap, lane([(5, 2.6), (29, 2.6)]), ours)
    assert stretch[:3] == pytest.approx((0, 10, 4), abs=0.5)
    assert not stretch.to_the_end
    assert common(costmap, lane([(2, 3), (2, 3)]), ours) is None
