import math

import numpy as np
import pytest

from support.roads import HERE, degrees, street
from waypost._maps.road_model import RoadModel
from waypost._protocol.robot import Status
from waypost.daemon._config.roads import RoadSettings, Start
from waypost.daemon._core.evidence import Verdict
from waypost.daemon._features.roads.estimator import LEG, PlaceFix, begin
from waypost.daemon._features.roads.particles import BIAS, SCALE
from waypost.daemon._features.roads.place_query import PlaceQuery
from waypost.daemon._features.roads.reckoning import Reckoner
from waypost.daemon._features.roads.tracker import MAX_HISTORY, DelayedFilter

STRAIGHT = [(-50, 0), (2000, 0)]
STEPS = [(0, 0), (100, 0), (100, 120), (190, 120), (190, 260), (350, 260), (350, 400)]


class Walk:
    """A vehicle whose sensors have errors, at one metre a second."""

    def __init__(self, *lines, start=(0, 0), scale=1.0, bias=0.0, compass=True, **settings):
        pieces = np.concatenate([street(*line).pieces for line in lines])
        self.models = (RoadModel(pieces, np.array([degrees(0, 0)]), 1e5),)
        self.path, self.scale, self.bias = Reckoner(), scale, bias
        self.true, self.mark = np.zeros(2), self.path.advance(0, 0, bias, 0)
        first = Start(*degrees(*start))
        self.tracker = DelayedFilter(begin(RoadSettings(**settings), first, self.mark, compass, 1))

    def to(self, *goals, pitch=0.0):
        for goal in goals:
            way = goal - self.true
            yaw, count = math.atan2(way[1], way[0]) + self.bias, round(2 * np.hypot(*way))
            self.path.advance(self.mark.stamp, 0, yaw, pitch)
            for _ in range(count):
                rolled = self.scale * np.hypot(*way) / count / math.cos(pitch)
                self.mark = self.path.advance(self.mark.stamp + 0.5, rolled, yaw, pitch)
                if self.mark.distance(self.belief.mark) >= LEG:
                    self.tracker.drive(self.mark, self.models)
            self.true = np.array(goal, float)
        return self

    @property
    def belief(self):
        return self.tracker.belief

    @property
    def estimate(self):
        return np.array(HERE.flatten(*self.belief.at(self.mark).degrees))

    @property
    def error(self):
        return np.hypot(*(self.estimate - self.true))

    def fix(self, ahead=0.0, accuracy=0.3, source="a"):
        return PlaceFix(self.mark, *degrees(self.true[0] + ahead, self.true[1]), accuracy, source)


def test_speed_scale_and_yaw_bias_are_learnt():
    walk = Walk(STEPS, scale=1.03, bias=0.04).to(*STEPS[1:])
    assert walk.error < 1
    assert walk.belief.summary.mean[SCALE] == pytest.approx(1 / 1.03, abs=0.007)
    assert walk.belief.summary.mean[BIAS] == pytest.approx(-0.04, abs=0.012)


def test_slope_alone_places_the_robot_along_a_straight_road():
    hill = [(-50, 0, 100), (100, 0, 100), (160, 0, 109), (220, 0, 100), (400, 0, 100)]

    def over(line):
        walk = Walk(line, start=(5, 0)).to((100, 0)).to((160, 0), pitch=0.15)
        return walk.to((220, 0), pitch=-0.15)

    surveyed, unsurveyed = over(hill), over(STRAIGHT)
    assert surveyed.error < 2.5 < 4 < unsurveyed.error
    assert surveyed.belief.at(surveyed.mark).height == pytest.approx(100, abs=0.5)
    assert unsurveyed.belief.at(unsurveyed.mark).height is None


def test_without_a_compass_the_heading_is_found_from_the_roads():
    walk = Walk(STEPS, bias=2.0, compass=False)
    assert walk.belief.status == Status.UNKNOWN
    assert walk.to(*STEPS[1:]).error < 2
    assert walk.belief.status == Status.TRACKING


def test_sensor_resetting_recovers_from_a_kidnapping():
    resetting, plain = (Walk(STEPS, resetting=on).to(*STEPS[1:3]) for on in (True, False))
    for walk in (resetting, plain):
        walk.true += (25, 0)
        walk.to(*STEPS[3:5])
    assert plain.error > 5
    assert resetting.to(*STEPS[5:]).error < 2
    assert resetting.belief.resets > plain.belief.resets == 0


def test_off_the_map_it_follows_the_sensors_and_not_the_road():
    walk = Walk(STEPS).to(*STEPS[1:3], (100, 260))
    assert walk.error < 10
    assert walk.belief.status == Status.LOST
    assert walk.to(*STEPS[4:]).error < 1.5
    assert walk.belief.status == Status.TRACKING


def test_a_late_fix_gives_the_same_estimate_as_one_on_time():
    prompt, late, unaided = (Walk(STRAIGHT, scale=1.02).to((200, 0)).to((204, 0)) for _ in range(3))
    assert prompt.tracker.apply(prompt.fix()) == Verdict.APPLIED
    fix, legs = late.fix(), late.belief.mark
    for walk in (prompt, late, unaided):
        walk.to((205.5, 0), (212, 0))
    assert late.belief.mark != legs
    assert late.tracker.apply(fix) == Verdict.APPLIED
    assert np.array_equal(late.estimate, prompt.estimate)
    assert late.error < 0.5 < 3 < unaided.error


def test_fixes_may_come_in_any_order_and_one_picture_counts_once():
    results = []
    for order in ((0, 1, 2), (2, 1, 0), (1, 2)):
        walk = Walk(STRAIGHT, scale=1.02).to((200, 0))
        fixes = [
            walk.fix(2, accuracy=2),
            walk.to((202, 0)).fix(),
            walk.to((209, 0)).fix(source="b"),
        ]
        walk.to((215, 0))
        for index in order:
            walk.tracker.apply(fixes[index])
        results.append(walk.estimate.tolist())
    assert results[0] == results[1] == results[2]


def test_a_pass_of_a_place_gives_the_middle_of_its_best_pictures():
    walk, place_query, refined = Walk(STRAIGHT), PlaceQuery(None, None, None), []
    for x in (97, 99.5, 100.5, 103):
        fix = walk.to((x, 0)).fix(100 - x, accuracy=math.hypot(0.3, 100 - x))
        refined.append(place_query.refine(fix))
    assert refined[2].mark.x == pytest.approx(100, abs=0.02)
    assert refined[3] is None
    assert not place_query.wants(walk.mark, spread=1, distance=3)


def test_a_fix_far_from_where_the_robot_was_is_dropped():
    walk = Walk(STEPS).to(*STEPS[1:4])
    before = walk.belief
    assert walk.tracker.apply(walk.fix(40)) == Verdict.REJECTED
    assert walk.belief is before


def test_a_sharp_fix_outside_the_particles_resets_them():
    walk = Walk(STEPS).to(*STEPS[1:3], (130, 120))
    walk.true += (10, 0)
    assert walk.tracker.apply(walk.fix()) == Verdict.RESET
    assert walk.error < 0.5


def test_history_is_bounded_in_time_and_in_size():
    walk = Walk(STRAIGHT, particles=100).to((20, 0))
    old = walk.fix()
    assert walk.to((100, 0)).tracker.apply(old) == Verdict.UNUSABLE
    assert len(walk.tracker) <= 8
    for number in range(2 * MAX_HISTORY):
        walk.tracker.apply(walk.fix(source=str(number)))
    assert len(walk.tracker) == MAX_HISTORY


def test_the_origin_moves_after_ten_kilometres_without_a_jump():
    walk = Walk([(0, 0), (10_300, 0)], particles=100, resetting=False)
    walk.models = ()
    walk.to((9500, 0))
    first = walk.belief.frame
    while walk.belief.frame is first:
        before = walk.estimate
        walk.to(walk.true + np.array((5, 0)))
    assert np.hypot(*before) == pytest.approx(10_000, abs=10)
    assert walk.estimate - before == pytest.approx([5, 0], abs=1.5)
    assert abs(walk.belief.at(walk.mark).pose.x) < 20
