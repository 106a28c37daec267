import math

import numpy as np
import pytest

from support.studio import UPWARD, Studio, facing_wall
from waypost._common.geometry import Mount, Pose, Twist
from waypost.daemon._vision.prints import qr_print
from waypost.sim._scenery import Lamp
from waypost.sim._world import Obstacle


@pytest.fixture
def studio():
    studio = Studio(depth=True, colour=True)
    studio.hang_code("1", 0.2, Mount(0, 4, 0.3))
    return studio


def test_a_code_appears_where_a_pinhole_puts_it(studio):
    frame, (code,) = studio.look(facing_wall(1.05))
    expected = np.array([(-50, -50), (50, -50), (50, 50), (-50, 50)]) + np.array((319.5, 239.5))
    assert np.abs(code.corners - expected).max() < 0.1
    assert frame.image.shape == (480, 640, 3)


def test_depth_is_along_the_axis_and_has_holes(studio):
    depth = studio.look(facing_wall(2))[0].depth[:240]
    assert 0.03 < np.mean(depth == 0) < 0.15
    assert np.abs(depth[depth > 0] - 2).max() < 0.03


@pytest.mark.parametrize(
    "hide",
    [
        lambda world: world.set_solid(0.4, 3.5, 0.5, 4.5),
        lambda world: world.add_obstacle(Obstacle(0.5, 4)),
        lambda world: world.add_body(Pose(0.5, 4)),
    ],
)
def test_things_in_the_way_hide_a_code(studio, hide):
    hide(studio.world)
    assert studio.look(facing_wall(1.5))[1] == []


def test_a_code_on_a_robot_goes_with_it_and_has_no_back(studio):
    other = studio.world.add_body(Pose(5, 4))
    studio.scenery.hang([qr_print("2", 0.1)], Mount(-0.18, 0, 0.3, yaw=math.pi), other)
    assert [code.text for code in studio.look(Pose(4, 4))[1]] == ["2"]
    other.pose = Pose(5, 4, math.pi)
    assert studio.look()[1] == []


def test_turning_smears_a_code(studio):
    def sharpness():
        image = studio.look(facing_wall(1))[0].image[200:280, 280:360, 1].astype(float)
        return np.square(np.diff(image)).mean()

    still = sharpness()
    studio.body.twist = Twist(0, 3)
    assert sharpness() < 0.6 * still


def test_a_lamp_dazzles_and_dims_the_rest():
    studio = Studio(mount=UPWARD)
    plain = studio.look()[0].image
    studio.scenery.lamps.append(Lamp(4, 4))
    dazzled = studio.look()[0].image
    assert dazzled[220:260, 300:340].mean() > 250
    assert dazzled[:40, :40].mean() < 0.8 * plain[:40, :40].mean()


def test_noise_differs_by_frame_and_repeats_by_seed():
    studio = Studio()
    first, second = (studio.look()[0].image for _ in range(2))
    assert np.std(first.astype(float) - second) == pytest.approx(3 * math.sqrt(2), rel=0.05)
    assert np.array_equal(Studio().look()[0].image, first)
