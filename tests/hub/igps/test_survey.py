import itertools

import numpy as np
import pytest

from support.overhead import card, locator, named
from waypost._common.errors import WaypostError
from waypost._common.geometry import Pose
from waypost._protocol.igps import Registration
from waypost.drivers._readings import Lens
from waypost.hub._igps.calibration import read_calibration, undistort, write_calibration
from waypost.hub._igps.survey import survey
from waypost.sim._overhead import WIDE_LENS, Overhead, looking_down

SIZE = (640, 480)
CORNERS = np.array(((-1.5, -1), (1.5, -1), (1.5, 1), (-1.5, 1)), float)
PLAIN_LENS = Lens(*SIZE, 450, 450, 319.5, 239.5)


def pixels_of(camera, floor):
    return camera.project(np.column_stack((floor, np.zeros(len(floor)))))


@pytest.mark.parametrize("tilt", [0, 0.02, 0.7])
@pytest.mark.parametrize("lens", [WIDE_LENS, None], ids=["lens", "height"])
def test_four_points_place_a_raised_pattern(tilt, lens):
    camera = Overhead(looking_down(500, -200, 3, tilt), lens or PLAIN_LENS)
    middle = np.array((500, -200 + 3 * np.tan(tilt)))
    floor = CORNERS + middle
    fit = survey(pixels_of(camera, floor), floor, SIZE, lens, None if lens else 3)
    assert fit.residual < 1e-3
    assert fit.calibration.position == pytest.approx((500, -200, 3), abs=0.01)
    true = Pose(middle[0] + 1.1, middle[1] - 0.6, 1)
    seen = locator(named("r0"), fit.calibration).locate(camera.render({true: card("r0")}), 0)["r0"]
    assert true.distance(Pose(seen.x, seen.y)) < 0.01
    unit = Registration(fit.calibration.area(fit.calibration.rays()), (0, 0, 3))
    assert unit.distance(*middle) == 0
    assert 4 < unit.distance(500, -207) < 8


def test_more_points_reveal_distortion_and_the_file_keeps_it(tmp_path):
    floor = np.array(list(itertools.product((-1.8, 0, 1.8), (-1.2, 0, 1.2))))
    camera, corner = Overhead(looking_down(0, 0)), np.array([(2.6, 1.9)])
    fit = survey(pixels_of(camera, floor), floor, SIZE, None, 3)
    assert fit.residual < 0.005
    assert np.abs(fit.calibration.to_floor(pixels_of(camera, corner)) - corner).max() < 0.15
    write_calibration(fit.calibration, tmp_path / "floor.toml")
    assert read_calibration(tmp_path / "floor.toml") == fit.calibration


def test_a_mismeasured_point_has_the_largest_residual():
    floor = np.array(list(itertools.product((-1.8, 0, 1.8), (-1.2, 0, 1.2))))
    pixels = pixels_of(Overhead(looking_down(0, 0)), floor)
    floor[4, 0] += 0.2
    fit = survey(pixels, floor, SIZE, WIDE_LENS, None)
    assert fit.residuals.argmax() == 4
    assert fit.calibration.error > 0.03


def test_points_in_any_wrong_order_are_refused_or_fit_badly():
    floor = CORNERS + np.array(((0, 0), (0.2, 0), (-0.6, 0.2), (0, -0.5)))
    pixels = pixels_of(Overhead(looking_down(0, 0), PLAIN_LENS), floor)
    for order in list(itertools.permutations(range(4)))[1:]:
        try:
            residual = survey(pixels[list(order)], floor, SIZE, PLAIN_LENS, 3).residual
        except WaypostError:
            continue
        assert residual > 0.05


@pytest.mark.parametrize(
    ("floor", "height", "cause"),
    [
        (CORNERS[:3], 3, "four or more"),
        (CORNERS * (1, 0.01), 3, "in a line"),
        (CORNERS[:, ::-1], 3, "mirror image"),
        (CORNERS, None, "height"),
    ],
)
def test_what_cannot_be_calibrated_is_explained(floor, height, cause):
    pixels = CORNERS * (150, -150) + (320, 240)
    with pytest.raises(WaypostError, match=cause):
        survey(pixels[: len(floor)], floor, SIZE, None, height)


def test_pixels_beyond_a_lens_models_reach_have_no_ray():
    lens = Lens(*SIZE, 300, 300, 320, 240, (-0.3, 0, 0, 0, 0))
    points = undistort(lens, np.array(((350.0, 240), (0, 0))))
    assert points[0] == pytest.approx((0.1003, 0), abs=1e-4)
    assert np.isnan(points[1]).all()
