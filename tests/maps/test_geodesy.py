import math

import numpy as np
import pyproj
import pytest

from waypost._maps.geodesy import Enu, from_ecef, separation, to_ecef

ORIGINS = [(48.98, 8.39, 116), (-33.9, 151.2, 0), (0, 179.999, 4000), (89.9, -70, -400)]


def test_earth_centred_coordinates_are_within_a_millimetre_of_pyproj():
    random = np.random.default_rng(0)
    latitude = np.r_[random.uniform(-90, 90, 2000), 90, -90, 0]
    longitude, height = random.uniform(-180, 180, 2003), random.uniform(-1000, 10_000, 2003)
    transform = pyproj.Transformer.from_crs("EPSG:4979", "EPSG:4978").transform
    true = np.array(transform(latitude, longitude, height))
    assert np.abs(to_ecef(latitude, longitude, height) - true).max() < 1e-6
    assert np.abs(np.array(transform(*from_ecef(*true))) - true).max() < 1e-5


@pytest.mark.parametrize("origin", ORIGINS)
def test_east_north_up_is_within_a_millimetre_of_pyproj(origin):
    transform = pyproj.Transformer.from_pipeline(
        "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84"
        " +lat_0={} +lon_0={} +h_0={}".format(*origin)
    ).transform
    frame = Enu(*origin)
    local = np.random.default_rng(0).uniform(-1, 1, (3, 500)) * [[20_000], [20_000], [500]]
    latitude, longitude, height = frame.to_geodetic(*local)
    assert np.abs(transform(longitude, latitude, height) - local).max() < 1e-5
    assert np.abs(frame.to_local(latitude, longitude, height) - local).max() < 1e-5
    assert np.abs(frame.flatten(*frame.lift(*local[:2])) - local[:2]).max() < 1e-4


def test_true_east_turns_in_the_frame_as_one_goes_east():
    frame = Enu(60, 10)
    (x, x2), (y, y2) = frame.flatten(np.array([60, 60]), np.array([10.2, 10.20001]))
    assert frame.convergence(10.2) == pytest.approx(math.atan2(y2 - y, x2 - x), abs=1e-6)


def test_separation_crosses_the_date_line():
    true = pyproj.Geod(ellps="WGS84").inv(179.999, 10, -179.999, 10.001)[2]
    assert separation(10, 179.999, 10.001, -179.999) == pytest.approx(true, abs=1e-3)
