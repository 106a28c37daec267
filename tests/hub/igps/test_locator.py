import math
import random

import numpy as np
import pytest

from support.overhead import (
    FLEET,
    MOUNT,
    camera,
    card,
    census,
    hard_camera,
    learnt,
    locator,
    named,
    picture,
    scatter,
)
from waypost._common.geometry import Pose
from waypost._protocol.pattern import Color, IgpsSettings
from waypost.hub._igps.palette import build_palette
from waypost.sim._overhead import PAINTS, Disc, Overhead


def pose_of(position):
    return Pose(position.x, position.y, position.yaw)


def test_eight_robots_are_placed_within_their_covariance():
    chance, finder, squares = random.Random(1), locator(named()), []
    for frame in range(10):
        poses = scatter(chance)
        found = finder.locate(picture(poses), 1000 * frame)
        assert found.keys() == poses.keys()
        for name, true in poses.items():
            seen = found[name]
            miss = np.array((seen.x - true.x, seen.y - true.y, true.to(pose_of(seen)).yaw))
            assert (np.abs(miss) < (0.025, 0.025, 0.07)).all()
            squares.append(miss @ np.linalg.solve(np.reshape(seen.covariance, (3, 3)), miss))
    assert 0.1 < np.mean(squares) < 3


@pytest.mark.parametrize("method", ["names", "hsv", "mahalanobis"])
@pytest.mark.parametrize("light", [0.5, 2])
def test_light_shadows_and_clutter_swap_no_identities(method, light):
    patterns = named() if method == "names" else learnt(method)
    errors, present, swaps, _ = census(patterns, hard_camera(0, light, 6, 24), 10, 0)
    assert swaps == 0
    assert len(errors) > 0.8 * present


@pytest.mark.parametrize("method", ["hsv", "mahalanobis"])
def test_overexposed_orange_is_not_taken_for_yellow(method):
    assert census(learnt(method), hard_camera(0, light=4), 15, 0)[2] == 0


def test_hue_wraps_round_red():
    red = IgpsSettings(Color(hue=(350, 10)), "blue", 0.3)
    table = build_palette({"r": red}).table.reshape(64, 64, 64)  # Red, green, blue.
    assert table[50, 10, 13] == table[50, 13, 10] != 0
    assert table[50, 10, 25] == table[50, 25, 10] == 0


def test_height_and_mounting_are_accounted_for():
    robot, mount = Pose(1.2, -0.7, 2.0), Pose(0.1, -0.05, 0.5)
    image = camera().render({robot.compose(mount): card("r0", height=0.9)})
    pattern = IgpsSettings(*FLEET["r0"], 0.9, **mount._asdict())
    error = robot.to(pose_of(locator({"r0": pattern}).locate(image, 0)["r0"]))
    assert math.hypot(error.x, error.y) < 0.015
    assert abs(error.yaw) < 0.03


@pytest.mark.parametrize(
    "twin",
    [("red", "blue"), ("blue", "red"), (Color(hue=(345, 20)), Color(hue=(200, 240)))],
    ids=["same", "reversed", "nearly"],
)
def test_patterns_too_alike_are_reported_and_not_located(twin):
    finder = locator(named("r0", "r3") | {"twin": IgpsSettings(*twin, 0.3)})
    assert "r0 is too like that of twin" in finder.refused["r0"]
    assert finder.refused.keys() == {"r0", "twin"}
    assert finder.locate(picture({"r0": Pose(), "r3": Pose(1)}), 0).keys() == {"r3"}


def test_colours_that_cannot_work_are_refused():
    grey = Color(hue=(0, 40), saturation=(0, 0.1))
    reds = IgpsSettings("red", Color(hue=(350, 10)), 0.3)
    refused = build_palette({"grey": IgpsSettings(grey, "blue", 0.3), "reds": reds}).refused
    assert "too grey" in refused["grey"]
    assert "cannot be told apart" in refused["reds"]


def test_a_stray_object_of_the_same_colour_does_no_harm():
    litter = [Disc(1, 1, 0, 0.06, PAINTS["red"]), Disc(-1, 0.5, 0, 0.4, PAINTS["blue"])]
    found = locator(named("r0")).locate(picture({"r0": Pose()}, others=litter), 0)
    assert pose_of(found["r0"]).distance(Pose()) < 0.01


def test_a_patch_half_hidden_or_cut_by_the_edge_gives_no_position():
    finder, hand = locator(named("r0")), Disc(0.08, 0.3, 0.3, 0.31, (90, 90, 90))
    assert not finder.locate(picture({"r0": Pose()}, others=[hand]), 0)
    for x in np.arange(2.0, 2.7, 0.02):
        for seen in finder.locate(picture({"r0": Pose(x)}), 100 * x).values():
            assert abs(seen.x - x) < 0.04


def test_two_robots_nose_to_tail_do_not_make_a_third():
    cards = {Pose(0): card("r0", radius=0.15), Pose(0.32): card("r3", radius=0.15)}
    patterns = named("r0", "r3") | {"ghost": IgpsSettings("red", "yellow", 0.3)}
    assert locator(patterns).locate(camera().render(cards), 0).keys() == {"r0", "r3"}


def test_of_two_look_alikes_the_one_that_moves_is_the_robot():
    finder, decoy = locator(named("r0")), {Pose(-1, 1): card("r0")}

    def look(stamp, *xs):
        image = camera().render(decoy | {Pose(x): card("r0") for x in xs})
        return finder.locate(image, stamp).get("r0")

    assert look(0, 0) is None
    assert finder.trails["r0"].ambiguous
    assert [look(n / 10, n / 20) for n in range(1, 5)][-1].x == pytest.approx(0.2, abs=0.01)
    assert [look(n / 2) for n in range(1, 10)] == [None] * 9
    assert look(6, 1.5).x == pytest.approx(1.5, abs=0.02)


def test_litter_beside_a_known_robot_does_not_take_its_patch():
    finder, litter = locator(named("r0", "r7")), [Disc(0.25, 0, 0.3, 0.06, PAINTS["magenta"])]
    together = picture({"r0": Pose()}, others=litter)
    assert not finder.locate(together, 0)
    assert finder.locate(picture({"r0": Pose()}), 10).keys() == {"r0"}
    assert finder.locate(together, 10.1).keys() == {"r0"}


def test_driving_over_litter_does_not_turn_the_robot_round():
    floor = Overhead(MOUNT, clutter=[Disc(0, 0.03, 0, 0.058, PAINTS["red"])])
    finder = locator(named("r0"))
    there_and_back = [Pose(x) for x in np.arange(-0.8, 0.8, 0.04)]
    there_and_back += [Pose(0.8, 0, yaw) for yaw in np.arange(0, math.pi, 0.2)]
    there_and_back += [Pose(x, 0, math.pi) for x in np.arange(0.8, -0.8, -0.04)]
    for frame, true in enumerate(there_and_back):
        seen = pose_of(finder.locate(picture({"r0": true}, floor), frame / 10)["r0"])
        assert true.to(seen) == pytest.approx((0, 0, 0), abs=0.05)
