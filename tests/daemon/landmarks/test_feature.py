import math

import pytest

from support.landmarks import START, Office
from support.studio import overhead
from waypost._common.geometry import Mount, Pose
from waypost.daemon._vision.landmark_codes import encode_coarse, encode_fine
from waypost.sim._scenarios import run_headless
from waypost.sim._site import Site


@pytest.fixture
def site():
    with Site(1) as site:
        yield site


@pytest.mark.parametrize("mode", ["fuse", "reinitialize"])
def test_a_robot_with_no_lidar_starts_from_a_code(site, mode):
    office = Office(site, lidar=False, knows_start=False, mode=mode)
    office.hang(3.4, 5.0)
    site.run(1)
    assert office.error < 0.02


@pytest.mark.parametrize(("depth", "size"), [(False, 0.21), (True, 0.3)])
def test_a_coarse_code_is_sized_by_the_settings_or_by_depth(site, depth, size):
    office = Office(site, lidar=False, knows_start=False, depth=depth)
    office.hang(3.4, 5.0, size=size, text=encode_coarse(overhead(3.4, 5.0)).text)
    site.run(1)
    assert office.error < 0.02


@pytest.mark.parametrize(
    "text",
    [
        "https://example.org",
        "12345678901234567",
        encode_fine(overhead(3, 5), 0.21, "another-map").text,
    ],
)
def test_other_codes_are_ignored_in_silence(site, text):
    office = Office(site, lidar=False, knows_start=False)
    office.hang(3, 5, text=text)
    site.run(2)
    assert (office.error, office.complaints) == (math.inf, [])


@pytest.mark.parametrize("lidar", [True, False])
def test_kidnapped_under_a_code(site, lidar):
    office = Office(site, lidar)
    office.hang(14.8, 8.0)
    site.run(2)
    assert office.kidnap(Pose(14.5, 7.8, 2.0)) <= 1.0


@pytest.mark.parametrize("lidar", [True, False])
def test_a_moved_code_is_named_and_does_not_pull(site, lidar):
    office = Office(site, lidar)
    office.hang(3, 5.2)
    moved = office.hang(7.0, 5.2, at=overhead(6.0, 5.2))
    assert office.drive(0.35, 11) < 0.15
    (complaint,) = office.complaints
    assert moved in complaint and "moved or copied" in complaint
    assert office.robot.robot.describe().suspect_landmarks == [moved]


@pytest.mark.parametrize(
    ("hang", "reason"),
    [
        (lambda o: o.hang(3.5, 5.2, text=o.hang(3.5, 5.2, at=overhead(2.6, 5.2))), "two places"),
        (lambda o: o.hang(3.5, 5.2, size=0.17), "printed size"),
        (lambda o: o.hang(3.5, 5.2, at=Mount(3.5, 5.2, 2.4, pitch=0.9)), "not tilted"),
        (lambda o: o.hang(350, 5.2, at=overhead(3.5, 5.2)), "off the map"),
    ],
)
def test_a_code_that_cannot_be_right_is_named_and_never_used(site, hang, reason):
    office = Office(site, lidar=False, knows_start=False)
    text = hang(office)
    site.run(3)
    (complaint,) = office.complaints
    assert text in complaint and reason in complaint
    assert office.error == math.inf


def test_a_majority_starts_the_robot_and_a_tie_does_not(site):
    office = Office(site, lidar=False, knows_start=False)
    office.hang(3.0, 5.2)
    wrong = office.hang(9.0, 5.2, at=overhead(2.5, 5.2))
    site.run(1)
    assert office.error == math.inf
    office.hang(3.5, 5.2)
    site.run(3)
    assert office.error < 0.02
    assert [wrong in complaint for complaint in office.complaints] == [True]


def test_the_papers_method_follows_even_a_wrong_code(site):
    office = Office(site, lidar=False, mode="reinitialize")
    office.hang(START.x + 0.5, START.y, at=overhead(START.x, START.y))
    site.run(1)
    assert office.error == pytest.approx(0.5, abs=0.02)


def test_a_camera_that_gives_nothing_is_reported(site):
    office = Office(site, lidar=False, camera="misspelt")
    site.run(40)
    (complaint,) = office.complaints
    assert "no frame has come from misspelt" in complaint


def test_codes_keep_a_robot_right_in_the_rearranged_building():
    figures = run_headless("landmarks", conditions=["rearranged_with"])
    assert figures["success"], figures
