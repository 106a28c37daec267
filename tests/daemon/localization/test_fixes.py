"""Position evidence, with and without scans."""

import dataclasses
import math
from types import SimpleNamespace

import numpy as np
import pytest

from support.localizing import DEPTH_CAMERA, LIDAR, OFFICE_START, OFFICE_TOUR, Trial
from waypost._common.geometry import Pose, Twist
from waypost._protocol.robot import Status
from waypost.daemon._core.evidence import FixKind, Verdict
from waypost.daemon._localization.gaussian import variances
from waypost.daemon._localization.localization import Localization
from waypost.sim._floorplan import Floorplan
from waypost.sim._office import office

OFFICE = office().grid
LAB = Pose(14.8, 9.0, 1.0)
AHEAD = Twist(0.4, 0)
SENSORS = pytest.mark.parametrize(
    "lidars", [[LIDAR], [DEPTH_CAMERA], []], ids=["lidar", "depth", "none"]
)


def corridor(lidars):
    return Trial(OFFICE, Pose(1, 5.2, 0), lidars).seed()


def stream(trial, **options):
    """A fix after every step. Returns the list that their verdicts go to."""
    verdicts = []
    trial.hooks[:] = [lambda: verdicts.append(trial.apply(trial.fix(**options)))]
    return verdicts


def test_fixes_alone_start_a_robot_and_keep_it_within_centimetres():
    trial = Trial(OFFICE, OFFICE_START, [])
    trial.localization.switch_map(None, None)
    verdicts = stream(trial, sigma=0.02)
    trial.drive(OFFICE_TOUR)
    assert verdicts[0] == Verdict.RESET
    assert set(verdicts[1:]) == {Verdict.APPLIED}
    assert np.mean(trial.errors) < 0.02


def test_late_fixes_in_any_order_give_the_same_pose_as_prompt_ones():
    prompt, late = (Trial(OFFICE, OFFICE_START, []).seed().run(0.5) for _ in range(2))
    fixes = []
    stream(prompt)
    late.hooks.append(lambda: fixes.append(late.fix()))
    for trial in (prompt, late):
        trial.run(2, Twist(0.4, 0.5))
    for index in np.random.default_rng(0).permutation(len(fixes)):
        assert late.apply(fixes[index]) == Verdict.APPLIED
    assert late.localization.estimate.pose == pytest.approx(
        prompt.localization.estimate.pose, abs=1e-3
    )


def test_a_robot_with_nothing_to_go_by_ends_up_lost_until_a_fix():
    trial = Trial(Floorplan(60, 8).grid, Pose(1, 4, 0), []).seed().drive([(40, 4)], 1.0)
    assert trial.events == ["lost"]
    assert trial.apply(trial.fix()) == Verdict.RESET
    assert trial.status == Status.TRACKING


def test_a_repeated_fix_does_not_make_the_robot_surer_than_the_fix():
    trial = Trial(OFFICE, OFFICE_START, [])
    stream(trial, sigma=0.03)
    assert trial.run(10).localization.estimate.covariance[0, 0] >= 0.03**2


@pytest.mark.parametrize("bias", [0.03, 0.1, 0.2])
def test_overconfident_biased_fixes_do_not_spoil_lidar(bias):
    alone, aided = (Trial(OFFICE, OFFICE_START).seed().run(1) for _ in range(2))
    stream(aided, offset=(bias, 0, 0.02), sigma=0.005)
    for trial in (alone, aided):
        trial.run(3).drive(OFFICE_TOUR[:5])
    assert np.mean(aided.errors) < np.mean(alone.errors) + 0.001


def test_fixes_supply_what_a_blank_corridor_cannot():
    trial = Trial(Floorplan(70, 2).grid, Pose(20, 1, 0)).seed(Pose(20.3, 1, 0))
    stream(trial, sigma=0.03)
    assert max(trial.drive([(30, 1)]).errors[30:]) < 0.08


@SENSORS
@pytest.mark.parametrize("offset", [(0.9, 0, 0), (0, 0, math.pi / 2), (8, 3, 1)])
def test_one_misplaced_landmark_does_not_pull_the_robot_away(lidars, offset):
    trial = corridor(lidars)
    stream(trial, source="good")
    trial.run(2, AHEAD).hooks.clear()
    trial.run(2, AHEAD)
    verdicts = stream(trial, source="moved", offset=offset)
    trial.run(2, AHEAD).run(10)
    assert set(verdicts) == {Verdict.REJECTED}
    assert max(trial.errors) < 0.1


def test_not_even_two_landmarks_outvote_a_scan_that_fits():
    trial = Trial(OFFICE, OFFICE_START).seed().run(2)
    for source in "abab":
        assert trial.run(0.3).apply(trial.fix(source, (1, 0.5, 0))) == Verdict.REJECTED


@SENSORS
def test_a_robot_kidnapped_under_a_code_is_right_within_a_second(lidars):
    trial = Trial(OFFICE, OFFICE_START, lidars, recovery=False).seed().run(2)
    trial.body.pose = LAB
    verdicts = stream(trial, sigma=0.03)
    assert trial.run(1).error < 0.1
    assert verdicts.count(Verdict.RESET) == 1


def test_two_sources_that_agree_outvote_odometry():
    trial = corridor([]).run(2, AHEAD)
    trial.body.pose = Pose(10, 5.2, 0)
    assert trial.run(0.5, AHEAD).apply(trial.fix("a")) == Verdict.REJECTED
    assert trial.run(3, AHEAD).apply(trial.fix("b")) == Verdict.RESET
    assert trial.error < 0.05


def test_a_unit_that_others_contradict_never_takes_over():
    trial, verdicts = corridor([]).run(2), []
    stream(trial, source="good")
    trial.hooks.append(lambda: verdicts.append(trial.apply(trial.fix("bumped", (0, 0.7, 0)))))
    trial.run(2).run(15, AHEAD)
    assert set(verdicts) == {Verdict.REJECTED}


def test_a_robot_carried_in_full_view_is_followed():
    trial = corridor([])
    stream(trial)
    trial.run(2)
    for step in range(1, 9):
        trial.body.pose = Pose(1 + 0.5 * step, 5.2, 0.2 * step)
        trial.step()
    assert trial.run(1).error < 0.05


def test_a_lost_robot_refuses_a_fix_that_its_scan_rules_out():
    trial = Trial(OFFICE, OFFICE_START, recovery=False).seed().run(1)
    trial.body.pose = LAB
    assert trial.run(3).status == Status.LOST
    assert trial.apply(trial.fix("copy", (-6, -3.8, 0))) == Verdict.REJECTED
    assert trial.apply(trial.fix()) == Verdict.RESET


@pytest.mark.parametrize(
    "change",
    [
        {"stamp": 1.0},
        {"stamp": 100.0},
        {"stamp": math.nan},
        {"frame": "elsewhere"},
        {"pose": Pose(math.nan, 0, 0)},
        {"covariance": -np.eye(3)},
        {"covariance": np.full((3, 3), np.inf)},
        {"covariance": np.eye(2)},
    ],
)
def test_unusable_fixes_change_nothing(change):
    trial = corridor([]).run(7)
    fix = dataclasses.replace(trial.fix(offset=(0.1, 0, 0)), **change)
    assert trial.apply(fix) == Verdict.UNUSABLE
    assert trial.error == 0


def test_an_overridden_localiser_gets_no_scans_and_no_measurements_until_it_is_released():
    trial = Trial(OFFICE, OFFICE_START).seed().run(1)
    on_map, trial.localization = trial.localization, Localization(trial.localization)
    rider = SimpleNamespace(status=Status.TRACKING, apply=lambda _, then: then(Verdict.UNUSABLE))
    release, trial.body.pose = trial.localization.override(rider), LAB
    for _ in range(30):
        trial.localization.on_scan(trial.body.scan())
        trial.localization.tick()
    assert trial.apply(trial.fix()) == Verdict.UNUSABLE
    assert (trial.events, trial.localization.tracked) == ([], None)
    assert trial.localization.reported is rider
    with pytest.raises(ValueError, match="already"):
        trial.localization.override(rider)
    assert trial.apply(dataclasses.replace(trial.fix(), kind=FixKind.RESET)) == Verdict.RESET
    release()
    assert trial.localization.reported is on_map
    assert trial.localization.tracked.pose.distance(LAB) < 0.05


@pytest.mark.parametrize("kind", FixKind)
def test_a_fix_of_any_kind_is_unusable_for_another_map_or_if_it_is_not_finite(kind):
    trial = Trial(OFFICE, OFFICE_START).seed().run(1)
    for change in ({"frame": "elsewhere"}, {"pose": Pose(float("nan"))}):
        fix = dataclasses.replace(trial.fix(offset=(3, 0, 0)), kind=kind, **change)
        assert trial.apply(fix) == Verdict.UNUSABLE
        assert trial.status == Status.TRACKING and trial.error < 0.05


def test_a_vague_fix_guides_the_search():
    plan = Floorplan(20, 4).wall(10, 0, 10, 4).box(0, 0, 1, 1).box(10, 0, 11.05, 1)
    trial = Trial(plan.grid, Pose(3, 2, 0)).run(2)
    assert trial.status == Status.UNKNOWN
    trial.apply(dataclasses.replace(trial.fix(offset=(0.8, 0, 0)), covariance=variances(1.5, 1)))
    assert trial.run(1).error < 0.05
