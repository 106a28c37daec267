import math
import tracemalloc

import numpy as np
import pytest

from waypost._common.geometry import Pose, wrap
from waypost.ext._mcl import ParticleFilter

RANDOM = np.random.default_rng(0)
COST = RANDOM.integers(0, 256, (90, 120), np.uint8)
BEAMS = RANDOM.uniform(-4, 4, (150, 2)).astype(np.float32)
BOTH_PATHS = pytest.mark.parametrize("vector", [True, False])


def cloud(pose, spread, least=2001, most=2001, origin=(0, 0, 0), vector=True, seed=1):
    particles = ParticleFilter(COST, origin, 0.1, least, most, seed, vector)
    particles.scatter(pose, np.diag(spread).astype(float))
    return particles


def settle(particles):
    covariance = np.empty((3, 3))
    *pose, share = particles.settle(covariance)
    return Pose(*pose), covariance, share


@BOTH_PATHS
@pytest.mark.parametrize("origin", [Pose(), Pose(500_000.0, 4_000_000.0, 2.2)])
def test_weights_are_those_of_a_plain_look_up(vector, origin):
    particles = cloud(origin.compose(Pose(6, 4)), (3, 3, 2), origin=origin, vector=vector)
    particles.weigh(BEAMS, len(BEAMS), 0.05)
    table, costs = particles.particles(), []
    for x, y, yaw, _ in table:
        cells = np.trunc(origin.to(Pose(x, y, yaw)).transform(BEAMS) / 0.1).astype(int)
        column, row = np.where((cells < 0) | (cells > (119, 88)), (119, 88), cells).T
        costs.append(COST[row, column].mean())
    expected = np.exp(-0.05 * (costs - np.min(costs)))
    ratios = table[:, 3] / table[:, 3].max() / expected
    # A beam within rounding of a cell's edge may fall either side.
    assert np.mean(np.abs(ratios / np.median(ratios) - 1) < 1e-3) > 0.93
    assert np.abs(np.log(ratios)).max() < 0.35


@BOTH_PATHS
def test_motion_has_the_mean_and_spread_asked_for(vector):
    particles = cloud((1, 2, math.pi / 2), (0, 0, 0), 20_000, 20_000, vector=vector)
    particles.move((1.0, 0.5, 0.3), (0.1, 0.02, 0.05))
    table = particles.particles()[:, :3]
    assert table.mean(axis=0) == pytest.approx((0.5, 3, math.pi / 2 + 0.3), abs=0.005)
    assert table.std(axis=0) == pytest.approx((0.02, 0.1, 0.05), rel=0.03)
    assert np.abs(np.corrcoef(table.T) - np.eye(3)).max() < 0.03


def test_some_particles_doubt_the_odometry():
    particles = cloud((0, 0, 0), (0, 0, 0), 20_000, 20_000)
    particles.move((1, 0, 0), (0, 0, 0), faults=0.1)
    x = particles.particles()[:, 0].round(3)
    assert [np.mean(x == end) for end in (-1, 0, 1)] == pytest.approx((0.1, 0.1, 0.8), abs=0.01)


def test_the_estimate_is_the_heaviest_cluster_and_not_the_mean_of_all():
    particles = cloud((2, 2, math.pi), (0.1, 0.05, 0.1))
    particles.scatter((8, 6, 0), np.eye(3) * 0.05, 0.3)
    pose, covariance, share = settle(particles)
    assert (pose.x, pose.y, wrap(pose.yaw - math.pi)) == pytest.approx((2, 2, 0), abs=0.015)
    assert np.sqrt(covariance.diagonal()) == pytest.approx((0.1, 0.05, 0.1), rel=0.1)
    assert share == pytest.approx(0.7, abs=0.01)


def test_resampling_keeps_the_weighted_distribution():
    particles = cloud((0, 0, 0), (0.3, 0.01, 0.01), 20_000, 20_000)
    particles.weigh_pose((0.2, 0, 0), np.diag((1 / 0.1**2, 0, 0)))
    weighted, _, _ = settle(particles)
    x, _, _, weights = particles.particles().T
    assert (weights == 1).all()
    assert weighted.x == pytest.approx(0.18, abs=0.01)
    assert x.mean() == pytest.approx(weighted.x, abs=0.005)


def test_the_count_follows_the_spread():
    particles = cloud((5, 5, 0), (0.01, 0.01, 0.01), 100, 5000)
    settle(particles)
    assert particles.count < 400
    particles.move((0, 0, 0), (1, 1, 1))
    settle(particles)
    assert particles.count > 1500


def test_an_update_allocates_no_arrays():
    particles, covariance = cloud((5, 5, 0), (1, 1, 1), 50_000, 50_000), np.empty((3, 3))
    tracemalloc.start()
    particles.move((0.1, 0, 0), (0.1, 0.1, 0.1))
    particles.weigh(BEAMS, 60, 1)
    particles.settle(covariance)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 40_000


@BOTH_PATHS
def test_wild_beams_and_poses_do_no_harm(vector):
    particles = cloud((1e9, -1e9, 0), (1, 1, 1), 1, 3, vector=vector)
    particles.weigh(np.array([(np.nan, 1), (np.inf, -1e30)], np.float32), 60, 1)
    assert np.isfinite(settle(particles)[0]).all()


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="counts"):
        ParticleFilter(COST, (0, 0, 0), 0.1, 10, 5, 0)
    with pytest.raises(ValueError, match="particles"):
        settle(ParticleFilter(COST, (0, 0, 0), 0.1, 5, 10, 0))
    with pytest.raises(ValueError, match="finite"):
        cloud((0, 0, 0), (1, 1, 1)).move((math.nan, 0, 0), (0, 0, 0))
