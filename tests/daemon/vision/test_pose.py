import json
import math
from dataclasses import replace

import cv2
import numpy as np
import pytest

from support.data import data
from support.photographs import grey
from support.studio import FAMILY, UPWARD, WALL, Studio, facing_wall, overhead
from waypost._common.geometry import Mount, Pose, wrap
from waypost.daemon._vision.pose import Patch, locate
from waypost.daemon._vision.prints import marker_print, qr_print
from waypost.daemon._vision.rays import nearest_reading, rays, surface
from waypost.daemon._vision.reader import read_frame
from waypost.drivers._readings import Frame, Lens
from waypost.sim._camera import VGA


def miss(found, true):
    return np.array((found.x - true.x, found.y - true.y, wrap(found.yaw - true.yaw)))


@pytest.mark.parametrize("depth", [False, True])
@pytest.mark.parametrize(
    ("camera", "hung", "robot"),
    [
        (UPWARD, overhead(yaw=2), Pose(4.4, 3.6, -1)),
        (Mount(0.1, -0.05, 0.3, 0.2, -1.0, 0.5), overhead(yaw=-1), Pose(2.8, 3.3, 0)),
        (Mount(z=0.3), WALL, facing_wall(1.2, 35, 0.2)),
        (Mount(z=0.3, roll=math.pi, yaw=math.pi / 2), WALL, facing_wall(1.5, -20, -1.5)),
        (Mount(z=0.3, pitch=-0.4), Mount(0.2, 4, 1.2, 0.7, 0.5, 0.2), facing_wall(1.6)),
    ],
)
def test_any_mounting_of_camera_and_code(camera, hung, robot, depth):
    studio = Studio(mount=camera, depth=depth)
    studio.hang_code("12345", 0.21, hung)
    frame, (sighting,) = studio.look(robot)
    # With depth, the size that it is told must not matter.
    tag = locate(frame, Patch(sighting, 0.5 if depth else 0.21), hung=hung)
    assert np.abs(miss(tag.robot(hung.planar)[0], robot)).max() < 0.015
    assert tag.height == pytest.approx(hung.z, abs=0.02)
    assert tag.size == pytest.approx(0.21, rel=0.015)


def test_the_mirror_solution_is_refused_or_owned_up_to():
    studio, chance, unsure = Studio(), np.random.default_rng(1), 0
    studio.hang_marker(3, 0.06)
    for _ in range(80):
        robot = facing_wall(chance.uniform(0.5, 2), *chance.uniform((-30, -0.3), (30, 0.3)))
        frame, (sighting,) = studio.look(robot)
        tag = locate(frame, Patch(sighting, 0.06))
        error = miss(tag.pose, robot.to(WALL.planar))
        assert (np.abs(error) < 4.5 * np.sqrt(tag.covariance.diagonal())).all()
        unsure += tag.ambiguous
    assert unsure < 20


def test_two_patches_of_one_sheet_beat_one():
    studio = Studio()
    studio.scenery.hang([marker_print(3, 0.06), qr_print("x", 0.06, right=0.09, up=0.01)], WALL)
    robot = facing_wall(0.7, 5)
    frame, (code, marker) = studio.look(robot)
    both = locate(frame, Patch(marker, 0.06), Patch(code, 0.06, 0.09, 0.01))
    assert marker.family == FAMILY
    assert both.covariance[2, 2] < locate(frame, Patch(marker, 0.06)).covariance[2, 2]
    assert np.abs(miss(both.robot(WALL.planar)[0], robot)).max() < 0.015


def test_a_sheet_hung_upside_down_has_no_pose():
    studio = Studio()
    studio.hang_code("12345", 0.21, Mount(0, 4, 0.35, roll=math.pi))
    frame, (sighting,) = studio.look(facing_wall(1, 20))
    assert locate(frame, Patch(sighting, 0.21)) is None


def test_lens_distortion_is_undone():
    studio = Studio()
    studio.hang_code("12345", 0.21)
    robot = facing_wall(1, 20, 0.35)
    frame, (sighting,) = studio.look(robot)
    lens = replace(VGA, distortion=(-0.25, 0.08, 0.002, 0.001, 0.0))
    flat = np.column_stack(((sighting.corners - (VGA.cx, VGA.cy)) / VGA.fx, np.ones(4)))
    bent = cv2.projectPoints(
        flat, np.zeros(3), np.zeros(3), lens.matrix(), np.array(lens.distortion)
    )
    tag = locate(replace(frame, lens=lens), Patch(replace(sighting, corners=bent[0][:, 0]), 0.21))
    assert np.abs(miss(tag.robot(WALL.planar)[0], robot)).max() < 0.01


def test_range_to_a_real_marker_agrees_with_opencv():
    camera = json.loads(data("markers", "expected.json").read_text())["aruco_1.png"]["camera"]
    lens, image = Lens(**camera), grey("markers", "aruco_1.png")
    (sighting,) = read_frame(image, families=["aruco_5x5"])
    square = 0.07 * np.array(((-1, 1, 0), (1, 1, 0), (1, -1, 0), (-1, -1, 0)), float)
    _, turn, at = cv2.solvePnP(square, sighting.corners, lens.matrix(), np.array(lens.distortion))
    axes = np.array(((0, 0, 1), (-1, 0, 0), (0, -1, 0))) @ cv2.Rodrigues(turn)[0][:, [2, 0, 1]]
    hung = Mount(roll=math.atan2(axes[2, 1], axes[2, 2]), pitch=-math.asin(axes[2, 0]))
    tag = locate(Frame(0, image, lens), Patch(sighting, 0.14), hung=hung)
    assert (-tag.pose.y, -tag.height, tag.pose.x) == pytest.approx(at.ravel(), abs=0.003)


def test_a_hole_is_filled_from_ten_pixels_away_and_no_farther():
    depth = np.zeros((40, 40), np.float32)
    depth[20, 30] = 2.0
    assert nearest_reading(depth, 20, 20) == (30, 20)
    assert nearest_reading(depth, 20, 19) is None
    assert nearest_reading(depth, -50, -50) is None


def test_holes_and_strays_do_not_spoil_the_surface():
    corners = np.array(((300, 200), (350, 200), (350, 250), (300, 250)), float)
    depth = np.full((480, 640), 2.1, np.float32)
    depth[194:207, 294:307] = 0
    depth[245:, 345:] = 1.0
    assert surface(corners, depth, VGA).size == pytest.approx(0.2, abs=1e-4)
    assert surface(corners, 0 * depth, VGA) is None


def test_the_rim_of_a_wide_lens_is_undone_too():
    lens = Lens(640, 480, 330, 330, 320, 240, (-0.33, 0.12, 0, 0, -0.02))
    true = np.array(((1.0, 0.7, 1), (-1.1, 0.2, 1), (0.1, 0, 1)))
    zero, distortion = np.zeros(3), np.array(lens.distortion)
    pixels = cv2.projectPoints(true, zero, zero, lens.matrix(), distortion)[0][:, 0]
    assert np.abs(rays(pixels, lens)[:, 1:] + true[:, :2]).max() * lens.fx < 0.1


@pytest.mark.parametrize(
    "warp",
    [((1, 0), (0.03, 1)), ((1, 0), (-0.015, 1)), ((1, 0), (0, 1.015))],
    ids=["rolling shutter at 0.9 rad/s", "at -0.45 rad/s", "stretched by the printer"],
)
@pytest.mark.parametrize("degrees", [0, 30])
def test_a_sharp_but_warped_code_is_located_with_an_honest_doubt(warp, degrees):
    studio, robot = Studio(), facing_wall(0.6, degrees)
    studio.hang_code("12345", 0.21)
    frame, (seen,) = studio.look(robot)
    warped = replace(seen, corners=(seen.corners - seen.centre) @ warp + seen.centre)
    tag = locate(frame, Patch(warped, 0.21))
    error = miss(tag.pose, robot.to(WALL.planar))
    assert (np.abs(error) < 4 * np.sqrt(tag.covariance.diagonal())).all()
