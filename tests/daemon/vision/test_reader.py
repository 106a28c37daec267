import cv2
import numpy as np
import pytest
import segno

from support.photographs import grey, score_codes, score_markers
from support.studio import PORTAL_LINE, UPWARD, Studio, facing_wall, overhead
from waypost._common.geometry import Pose
from waypost._maps.tag_families import FAMILIES
from waypost.daemon._vision import codes, reader
from waypost.daemon._vision.decoders import with_zbar, with_zxing
from waypost.daemon._vision.prints import Print, marker_print, qr_print
from waypost.daemon._vision.reader import read_frame, read_still
from waypost.sim._scenery import Lamp


def picture_of(tag, module=4):
    return 230 - 200 * np.pad(tag.cells, 4).repeat(module, axis=0).repeat(module, axis=1)


def corners_of(tag, module, turns):
    near, far = 4 * module - 0.5, (4 + len(tag.cells)) * module - 0.5
    return np.roll([(near, near), (far, near), (far, far), (near, far)], turns, axis=0)


def test_photographs_of_codes():
    right, _, wrong = score_codes(lambda image: [each.text for each in read_still(image)])
    assert right >= 72
    assert wrong == []


@pytest.mark.parametrize("read", [read_still, read_frame])
def test_photographs_of_markers(read):
    right, errors, wrong = score_markers(lambda image: read(image, families=FAMILIES))
    assert right["aruco_5x5"] == 4
    assert right["apriltag_36h11"] >= 40
    assert np.mean(errors) < 1
    assert wrong == []


@pytest.mark.parametrize("name", ["desk_1", "desk_2", "basket"])
def test_clutter_has_no_tags_and_never_reaches_zbar(name, monkeypatch):
    monkeypatch.setattr(codes, "with_zbar", lambda _: pytest.fail("ZBar was called"))
    assert read_frame(grey("rgbd", f"{name}_rgb.png"), families=FAMILIES) == []


@pytest.mark.parametrize("turns", range(4))
@pytest.mark.parametrize("decode", [with_zbar, with_zxing])
def test_decoders_agree_on_text_and_corner_order(decode, turns):
    tag = qr_print("Büro 7, 東京", 1)
    (code,) = decode(np.ascontiguousarray(np.rot90(picture_of(tag), turns)))
    assert code.text == "Büro 7, 東京"
    assert np.abs(code.corners - corners_of(tag, 4, turns)).max() < 3


@pytest.mark.parametrize(("turns", "module"), [(0, 2), (1, 5), (2, 12), (3, 30)])
def test_corners_are_finer_than_a_pixel_at_any_size(turns, module):
    tag = qr_print("50405040502600400", 1)
    picture = cv2.GaussianBlur(np.rot90(picture_of(tag, module), turns), (0, 0), 0.7)
    (sighting,) = read_frame(picture)
    assert np.abs(sighting.corners - corners_of(tag, module, turns)).max() < 0.15


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_is_read_at_every_turn(family):
    tag = marker_print(11, 1, family=family)
    for turns in range(4):
        (sighting,) = read_frame(np.rot90(picture_of(tag, 6), turns), families=[family])
        assert (sighting.id, sighting.family) == (11, family)
        assert np.abs(sighting.corners - corners_of(tag, 6, turns)).max() < 0.3


def test_many_codes_in_one_frame():
    rows = [[picture_of(qr_print(f"{x}{y}", 1)) for x in range(4)] for y in range(3)]
    texts = sorted(sighting.text for sighting in read_frame(np.block(rows)))
    assert texts == [f"{x}{y}" for x in range(4) for y in range(3)]


@pytest.mark.parametrize("level", "LMQH")
@pytest.mark.parametrize("mask", range(8))
def test_a_reflection_is_marked(level, mask):
    code = segno.make_qr("50405040502600400", error=level, mask=mask, boost_error=False)
    picture = picture_of(Print(np.array(code.matrix, np.uint8), 1, 4))
    assert [each.mirrored for each in read_frame(picture)] == [False]
    assert [each.mirrored for each in read_frame(picture[:, ::-1])] == [True]


@pytest.mark.parametrize("shape", [(1, 1), (24, 24), (25, 900), (480, 640), (100, 100, 3)])
def test_noise_and_odd_shapes_hold_nothing(shape):
    noise = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    assert read_frame(noise, families=FAMILIES) == []
    assert read_still(np.zeros(shape, np.uint8), FAMILIES) == []


@pytest.mark.parametrize(("distance", "degrees"), [(1.5, 0), (1.0, 60), (1.0, -60)])
def test_range_of_a_small_marker(distance, degrees):
    studio = Studio()
    studio.hang_marker(100, 0.06)
    views = [studio.look(facing_wall(distance, degrees, turned / 50)) for turned in range(-10, 10)]
    assert sum([each.id for each in seen] == [100] for _, seen in views) >= 19


def test_range_of_a_small_portal_code():
    studio = Studio()
    studio.hang_code(PORTAL_LINE, 0.06)
    views = [studio.look(facing_wall(0.5, 0, turned / 50)) for turned in range(-10, 10)]
    assert sum([each.text for each in seen] == [PORTAL_LINE] for _, seen in views) >= 19


def test_a_code_beside_a_lamp():
    studio = Studio(mount=UPWARD)
    studio.hang_code("50405040502600400", 0.21, overhead(), "H")
    studio.scenery.lamps.append(Lamp(4.55, 4))
    views = [studio.look(Pose(3.6 + step / 25, 4.1, step)) for step in range(20)]
    assert sum(len(seen) for _, seen in views) >= 18


def test_a_still_full_of_finder_patterns_takes_bounded_work(monkeypatch):
    counts = []
    monkeypatch.setattr(
        reader, "read_codes", lambda _, at, *__, **___: counts.append(len(at)) or []
    )
    monkeypatch.setattr(reader, "with_zbar", lambda _: [])
    monkeypatch.setattr(reader, "with_zxing", lambda _, thorough=False: [])
    finder = 255 - 255 * np.pad(qr_print("1", 1).cells[:7, :7], 1).repeat(2, 0).repeat(2, 1)
    read_still(np.tile(finder, (40, 40)))
    assert max(counts) == 1000
