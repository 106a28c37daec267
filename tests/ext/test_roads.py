import math

import numpy as np
import pytest

from waypost.daemon._features.roads.particles import BIAS, SCALE, SIDE, WEIGHT, X, Y, Z
from waypost.ext import _roads

UPHILL_EAST = np.array([[0, 0, 10, 1, 0, 0.1, 50]], np.float32)
UNSURVEYED = np.array([[0, 0, math.nan, 1, 0, math.nan, 50]], np.float32)


def particles(count=1, **rows):
    array = np.zeros((7, count), np.float32)
    array[SCALE], array[Z], array[WEIGHT] = 1, 10, 1 / count
    for name, value in rows.items():
        array[{"x": X, "y": Y, "z": Z, "scale": SCALE, "bias": BIAS, "side": SIDE}[name]] = value
    return array


def likelihood(roads=UPHILL_EAST, heading=0.0, slope=0.1, **rows):
    return _roads.weigh(particles(**rows), roads, heading, slope, (1.5, 0.5, 0.05, 2), 2, 1e-6, 0)[
        0
    ]


def test_each_particle_moves_by_its_own_scale_and_bias():
    cloud = particles(2, scale=[1, 2], bias=[0, math.pi / 2])
    _roads.move(cloud, (3, 0, 1), (0,) * 5, 1, seed=0)
    assert pytest.approx(np.array([[3, 0, 11], [0, 6, 12]]), abs=1e-3) == cloud[:SCALE].T


def test_noise_lies_along_and_across_the_step():
    cloud = particles(5000)
    _roads.move(cloud, (0, 5, 0), (0.4, 0.1, 0, 0, 0), 1, seed=1)
    assert cloud[:Z].std(axis=1) == pytest.approx([0.1, 0.4], rel=0.05)


def test_a_road_fits_in_both_directions_with_the_slope_reversed():
    assert likelihood() == pytest.approx(1, abs=1e-3)
    assert likelihood(heading=math.pi, slope=-0.1) == pytest.approx(1, abs=1e-3)
    assert likelihood(heading=math.pi, y=-1, side=1, slope=-0.1) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "wrong", [{"heading": 0.7}, {"slope": -0.1}, {"y": 2}, {"x": 53, "z": 15.3}, {"z": 14}]
)
def test_heading_slope_distance_and_height_each_count(wrong):
    assert likelihood(**wrong) < 0.5


def test_a_road_without_heights_is_not_taken_for_flat():
    assert likelihood(UNSURVEYED, slope=0.2, z=500) == likelihood(UNSURVEYED, slope=0) > 0.8


def test_resampling_follows_the_weights():
    cloud = particles(3, x=[0, 1, 2])
    cloud[WEIGHT] = 0.25, 0, 0.75
    assert np.bincount(_roads.resample(cloud, 100, 0)[X].astype(int)).tolist() == [25, 0, 75]


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="7 rows"):
        _roads.move(np.zeros((6, 3), np.float32), (1, 0, 0), (0,) * 5, 1, 0)
    with pytest.raises(ValueError, match="finite"):
        _roads.move(particles(), (math.nan, 0, 0), (0,) * 5, 1, 0)
    with pytest.raises(ValueError, match="7 columns"):
        likelihood(np.zeros((1, 3), np.float32))
    with pytest.raises(ValueError, match="weights"):
        _roads.resample(np.full((7, 3), math.nan, np.float32), 5, 0)
