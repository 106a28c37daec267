"""Localising by scans, in simulation."""

import dataclasses
import math

import numpy as np
import pytest

from support.localizing import DEPTH_CAMERA, LIDAR, OFFICE_START, OFFICE_TOUR, Trial, campus
from waypost._common.geometry import Pose, Twist, wrap
from waypost._common.ports import InlineWorkers
from waypost._maps.grid import FREE, UNKNOWN, Grid
from waypost._protocol.robot import Status
from waypost.daemon._localization.field import prepare
from waypost.daemon._localization.tracker import PoseTracker
from waypost.drivers._readings import Odometry, Scan
from waypost.sim._floorplan import Floorplan
from waypost.sim._office import office
from waypost.sim._world import Obstacle

OFFICE = office().grid
LAB = Pose(14.8, 9.0, 1.0)


def room(resolution=0.05):
    return Floorplan(8, 6, resolution).box(0, 0, 2, 1.2).box(5, 3, 6, 4).wall(3, 4, 3, 6).grid


def twin_rooms():
    """Two rooms alike, each with a door to one hall."""
    plan = Floorplan(12, 9).wall(0, 4, 12, 4).wall(6, 0, 6, 4).box(0, 0, 1, 1).box(6, 0, 7.05, 1)
    return plan.door(4.5, 4).door(10.5, 4).wall(2, 5.5, 5, 5.5).wall(8, 5.5, 11, 5.5).grid


class HeldWorkers(InlineWorkers):
    def __init__(self):
        self.jobs = []

    def submit(self, *job):
        self.jobs.append(job)

    def busy(self, lane):
        return bool(self.jobs)

    def finish(self):
        super().submit(*self.jobs.pop())


def test_it_tracks_to_a_centimetre_with_an_honest_covariance():
    trial, surprises = Trial(OFFICE, OFFICE_START).seed(), []

    def measure():
        estimate = trial.localization.estimate
        miss = np.subtract(trial.body.pose, estimate.pose)
        miss[2] = wrap(miss[2])
        surprises.append(miss @ np.linalg.solve(estimate.covariance, miss))
        assert estimate.covariance[0, 0] < 0.2**2

    trial.hooks.append(measure)
    trial.drive(OFFICE_TOUR)
    assert np.mean(trial.errors) < 0.01
    assert max(surprises) < 11.3
    assert trial.events == []


def test_a_rough_start_is_made_exact_while_standing():
    trial = Trial(OFFICE, OFFICE_START).seed(Pose(2.45, 2.2, 0.25)).run(1)
    assert trial.error < 0.02


def test_a_seed_counts_before_any_odometry():
    localization = Trial(OFFICE, OFFICE_START).seed().localization
    assert localization.status == Status.TRACKING
    assert localization.estimate.pose == OFFICE_START


def test_a_standing_robot_skips_the_work(monkeypatch):
    trial = Trial(OFFICE, OFFICE_START).seed().run(1)
    monkeypatch.setattr(PoseTracker, "update", lambda *_: pytest.fail("an update ran"))
    assert trial.run(5).error < 0.02


@pytest.mark.parametrize("resolution", [0.01, 0.025, 0.05, 0.1, 0.2])
def test_it_finds_itself_standing_at_any_resolution_and_origin(resolution):
    plain, origin = room(resolution), Pose(651_000.0, 5_400_000.0, 2.0)
    grid = Grid(plain.cells, resolution, origin.compose(plain.origin))
    trial = Trial(grid, origin.compose(Pose(3.5, 2, 0.4))).run(0.5)
    assert trial.events == ["localized"]
    trial.run(6, Twist(0.3, 0.3))
    assert max(trial.errors[5:]) < max(0.03, resolution / 2)


def test_it_does_not_choose_between_places_that_fit_equally():
    trial = Trial(twin_rooms(), Pose(5, 2, 0)).run(3)
    assert trial.status == Status.UNKNOWN
    assert trial.localization.estimate is None
    trial.drive([(4.5, 3), (4.5, 4.8), (6.5, 4.8)])
    assert trial.status == Status.TRACKING
    assert max(trial.errors) < 0.1


def test_a_saved_pose_settles_a_tie():
    trial = Trial(twin_rooms(), Pose(5, 2, 0)).seed(trusted=False)
    assert trial.status == Status.UNKNOWN
    assert trial.run(0.5).error < 0.03


def test_a_saved_pose_that_the_scan_denies_is_dropped():
    trial = Trial(OFFICE, LAB).seed(OFFICE_START, trusted=False).run(1)
    assert trial.status == Status.TRACKING
    assert max(trial.errors) < 0.05


def test_a_kidnapped_robot_says_so_and_recovers_without_moving():
    trial = Trial(OFFICE, OFFICE_START).seed().run(1)
    trial.body.pose = LAB
    trial.run(3)
    assert trial.events == ["lost", "localized"]
    assert trial.error < 0.03


def test_without_recovery_it_stays_lost():
    trial = Trial(OFFICE, OFFICE_START, recovery=False).seed().run(1)
    trial.body.pose = LAB
    assert trial.run(5).status == Status.LOST
    assert trial.seed().run(1).error < 0.03


def test_a_search_that_ends_late_is_carried_forward_by_odometry():
    workers = HeldWorkers()
    trial = Trial(OFFICE, OFFICE_START, workers=workers).run(2, Twist(0.4, 0.2))
    assert len(workers.jobs) == 1
    workers.finish()
    assert trial.error < 0.08


def test_a_search_overtaken_by_a_seed_is_ignored():
    workers = HeldWorkers()
    trial = Trial(OFFICE, OFFICE_START, workers=workers).run(1)
    trial.body.pose = LAB
    trial.seed()
    workers.finish()
    assert trial.error < 0.01


def test_a_search_of_the_previous_map_is_ignored():
    workers = HeldWorkers()
    trial = Trial(OFFICE, OFFICE_START, workers=workers).run(1)
    trial.localization.switch_map(None, prepare(room()))
    workers.finish()
    assert trial.status == Status.UNKNOWN


def test_a_crowd_does_not_make_it_lost():
    trial = Trial(OFFICE, Pose(2.6, 2.4, 0)).seed().run(1)
    for angle in np.linspace(0, math.tau, 7, endpoint=False):
        trial.world.add_obstacle(Obstacle(2.6 + 0.7 * math.cos(angle), 2.4 + 0.7 * math.sin(angle)))
    trial.run(6, Twist(0, 0.5))
    assert trial.events == []
    assert max(trial.errors) < 0.05


def test_it_keeps_to_the_walls_when_furniture_has_moved():
    trial = Trial(OFFICE, OFFICE_START).seed().run(1)
    for x0, y0, x1, y1 in ((7, 1.3, 9.2, 2.3), (4.2, 1.4, 4.9, 2.6), (13, 8.6, 13.4, 9)):
        trial.world.set_solid(x0, y0, x1, y1, False)
        trial.world.set_solid(x0 - 0.25, y0 - 0.3, x1 - 0.25, y1 - 0.3)
    assert max(trial.drive(OFFICE_TOUR).errors) < 0.08
    assert trial.events == []


def test_fixes_hold_it_when_most_of_what_it_sees_has_moved_the_same_way():
    mapped, real = (Floorplan(12, 6).wall(8, 0, 8, 6).door(8, 5.5, 0.8) for _ in range(2))
    for x, bottom in ((0, 1), (3, 2.6), (6.6, 0.5)):
        mapped.box(x, bottom, x + 0.8, 5)
        real.box(x + 0.3, bottom, x + 1.1, 5)
    trial = Trial(mapped.grid, Pose(10, 3, 0)).seed()
    trial.world.solid[:] = real.grid.cells == 1
    trial.hooks.append(lambda: trial.apply(trial.fix(sigma=0.03)))
    trial.run(1).drive([(9, 5.55), (5.3, 5.55), (5.3, 1.8), (2, 1.8)])
    assert np.mean(trial.errors) < 0.05


def test_beams_that_leave_a_cropped_map_do_not_count_against_the_pose():
    cropped = Grid(OFFICE.cells[:, :110].copy(), OFFICE.resolution, OFFICE.origin)
    trial = Trial(cropped, Pose(1, 5.2, 0)).seed()
    trial.world.grid, trial.world.solid = OFFICE, (OFFICE.cells == 1).astype(np.uint8)
    trial.drive([(4.9, 5.2)]).run(3)
    assert trial.events == []
    assert max(trial.errors) < 0.05


@pytest.mark.parametrize("seeded", [True, False])
def test_a_depth_camera_is_enough(seeded):
    trial = Trial(OFFICE, OFFICE_START, [DEPTH_CAMERA])
    for x, y in ((4.2, 3.3), (8, 3.9), (15.2, 3.6), (15, 5.9), (15, 8.5), (5, 5.8)):
        trial.world.add_obstacle(Obstacle(x, y, 0.25))
    (trial.seed() if seeded else trial).drive(OFFICE_TOUR)
    assert trial.statuses[-500:] == [Status.TRACKING] * 500
    assert np.mean(trial.errors) < 0.04
    assert max(trial.errors) < 0.25


def test_two_scanners_are_both_used():
    ends = [Pose(0.15, 0, 0), Pose(-0.15, 0, math.pi)]
    lidars = [dataclasses.replace(LIDAR, field_of_view=math.pi, mount=mount) for mount in ends]
    trial = Trial(OFFICE, OFFICE_START, lidars).seed().drive(OFFICE_TOUR[:3])
    trial.lidars = lidars[:1]
    assert max(trial.drive(OFFICE_TOUR[3:5]).errors) < 0.04


def test_odometry_that_freezes_and_jumps_is_not_counted_twice():
    trial = Trial(OFFICE, Pose(1, 5.2, 0)).seed().run(2, Twist(0.5, 0))
    stuck = trial.body.odometry().pose
    trial.odometry = lambda: Odometry(trial.world.time, stuck)
    trial.run(4, Twist(0.5, 0))
    trial.odometry = trial.body.odometry
    trial.run(2, Twist(0.5, 0))
    assert trial.events == []
    assert max(trial.errors) < 0.3
    assert max(trial.errors[-15:]) < 0.05


def test_odometry_that_restarts_from_zero_is_ridden_out():
    trial = Trial(OFFICE, OFFICE_START).seed().drive(OFFICE_TOUR[:3])
    zero = trial.body.odometry().pose
    trial.odometry = lambda: Odometry(trial.world.time, zero.to(trial.body.odometry().pose))
    assert max(trial.drive(OFFICE_TOUR[3:5]).errors) < 0.1


def test_a_blank_corridor_leaves_it_unsure_along_it_and_sure_across():
    trial = Trial(Floorplan(70, 2).grid, Pose(20, 1, 0)).seed().drive([(45, 1)], 1.0)
    estimate = trial.localization.estimate
    along, across, _ = np.sqrt(estimate.covariance.diagonal())
    assert abs(estimate.pose.x - trial.body.pose.x) < 3 * along
    assert across < 0.05 < 0.2 < along
    assert trial.events == []


def test_look_alike_corridors():
    grid, route = campus(80, 2)
    trial = Trial(grid, Pose(12, 2, 0)).drive(route[1:3], 1.2)
    assert trial.events == ["localized"]
    assert max(trial.errors) < 0.3


@pytest.mark.parametrize("value", [np.nan, np.inf, 0, -1, 1e30])
def test_useless_scans_change_nothing(value):
    trial = Trial(OFFICE, OFFICE_START).seed().run(1)
    for count in (0, 1, 360):
        ranges = np.full(count, value, np.float32)
        trial.localization.on_scan(Scan(trial.world.time, LIDAR.angles[:count], ranges, math.inf))
    assert trial.run(1).error < 0.02


@pytest.mark.parametrize(("side", "cell"), [(1, FREE), (60, FREE), (60, UNKNOWN)])
def test_a_map_with_no_walls_gives_no_pose(side, cell):
    trial = Trial(Grid(np.full((side, side), cell, np.uint8), 0.05), OFFICE_START)
    trial.world.grid, trial.world.solid = OFFICE, (OFFICE.cells == 1).astype(np.uint8)
    assert trial.run(1).status == Status.UNKNOWN
