import csv
import json
import tomllib

import cv2
import numpy as np
import pytest

from support.data import ROOT
from support.mosquitto import PREFIX, Client, Mosquitto
from support.overhead import (
    camera,
    card,
    hard_camera,
    locator,
    patch_pixels,
    pattern_payload,
    picture,
    write_unit,
)
from support.process import Process, write_toml
from waypost._common.geometry import Pose
from waypost._common.schema import convert, read_toml
from waypost.daemon._config.config import Config
from waypost.drivers._camera_info import write_lens
from waypost.hub._igps.calibration import read_calibration
from waypost.hub._igps.settings import UnitConfig
from waypost.hub._igps.sources import create_source
from waypost.sim._overhead import WIDE_LENS

HERE = Pose(0.5, -0.3, 2.0)
MARKS = [(-1.5, -1), (1.5, -1), (1.5, 1), (-1.5, 1), (0, 0), (0, 1)]


@pytest.fixture
def photo(tmp_path):
    cv2.imwrite(str(path := tmp_path / "photo.png"), picture({"r0": HERE}))
    return path


def point_options(marks=MARKS):
    pixels = camera().project(np.column_stack((MARKS, np.zeros(len(MARKS)))))
    return [f"--point={u},{v},{x},{y}" for (u, v), (x, y) in zip(pixels, marks, strict=False)]


def test_calibrate_reports_its_residual(waypost, photo, tmp_path):
    out = tmp_path / "floor.toml"
    options = ("--camera-height", 3, "--map", "hall", "--out", out, "--json")
    report = waypost("igps", "calibrate", photo, *point_options(), *options).json
    assert report["residual_m"] < 0.005
    assert len(report["residuals_m"]) == 6
    assert read_calibration(out).position == pytest.approx((0, 0, 3), abs=0.05)
    assert read_calibration(out).map == "hall"


def test_calibrate_names_a_bad_point_and_writes_nothing(waypost, photo, tmp_path):
    out, points = tmp_path / "floor.toml", point_options([*MARKS[:4], (0.4, 0), MARKS[5]])
    outcome = waypost("igps", "calibrate", photo, *points, "--camera-height", 3, "--out", out)
    assert (outcome.code, out.exists()) == (1, False)
    assert "worst point is 0.4,0" in outcome.err
    outcome = waypost("igps", "calibrate", photo, *points, "--camera-height", 300, "--out", out)
    assert "height is in metres" in outcome.err


def test_calibrate_from_markers_on_the_floor(waypost, photo, tmp_path):
    image, family = picture({}), cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)
    sheet = np.float32(((0, 0), (1, 0), (1, 1), (0, 1)))
    for number, mark in enumerate(MARKS[:4]):
        marker = np.pad(family.generateImageMarker(number, 48), 6, constant_values=255)
        floor = (sheet - 0.5) * (0.4, -0.4) + mark
        corners = np.float32(camera().project(np.column_stack((floor, np.zeros(4)))))
        warp = cv2.getPerspectiveTransform(60 * sheet - 0.5, corners)
        ink = cv2.merge([marker] * 3)
        cv2.warpPerspective(ink, warp, (640, 480), image, borderMode=cv2.BORDER_TRANSPARENT)
    cv2.imwrite(str(photo), image)
    write_lens(WIDE_LENS, tmp_path / "lens.yaml")
    command = ["igps", "calibrate", photo, "--lens", tmp_path / "lens.yaml", "--json"]
    command += ["--out", tmp_path / "floor.toml"]
    command += [f"--marker={number},{x},{y}" for number, (x, y) in enumerate(MARKS[:4])]
    report = waypost(*command).json
    assert report["residual_m"] < 0.01
    assert report["camera"] == pytest.approx((0, 0, 3), abs=0.05)
    assert "there are: 0, 1, 2, 3" in waypost(*command, "--marker=9,0,0").err


@pytest.mark.parametrize("method", ["mahalanobis", "hsv"])
def test_a_learnt_table_finds_the_robot_in_other_light(waypost, photo, method):
    front, rear = (f"{u},{v}" for u, v in patch_pixels(card("r0"), HERE))
    options = ("--spacing", 0.16, "--height", 0.3, "--method", method)
    outcome = waypost("igps", "learn", photo, "--front", front, "--rear", rear, *options)
    pattern = convert(tomllib.loads(outcome.out), Config, "learnt").igps
    assert pattern.diameter == pytest.approx(0.12, abs=0.012)
    seen = locator({"r0": pattern}).locate(picture({"r0": Pose(-1, 1)}, hard_camera(0, 0.5)), 0)
    assert (seen["r0"].x, seen["r0"].y, seen["r0"].yaw) == pytest.approx((-1, 1, 0), abs=0.04)


@pytest.mark.parametrize(
    ("rear", "cause"), [("20,20", "too grey"), ("900,20", "outside"), (None, "same patch")]
)
def test_learn_explains_a_bad_pixel(waypost, photo, rear, cause):
    front = "{},{}".format(*patch_pixels(card("r0"), HERE)[0])
    options = ("--front", front, "--rear", rear or front, "--spacing", 0.16, "--height", 0.3)
    assert cause in waypost("igps", "learn", photo, *options).err


def test_the_example_configuration_is_valid():
    config = read_toml(ROOT / "config" / "igps.toml", UnitConfig)
    assert create_source(config, ROOT).settings.colour


def test_snapshot_and_a_video_that_is_not_one(waypost, tmp_path):
    config, out = write_unit(tmp_path, "mqtt://127.0.0.1:1", [picture({})]), tmp_path / "a.png"
    assert waypost("igps", "snapshot", "--config", config, "--out", out).code == 0
    assert cv2.imread(str(out)).shape == (480, 640, 3)
    (tmp_path / "hall.avi").write_text("not a video")
    assert "not a video" in waypost("igps", "run", "--config", config).err
    (tmp_path / "hall.avi").unlink()
    assert "no such file" in waypost("igps", "run", "--config", config).err


@pytest.mark.realtime
def test_a_unit_serves_through_mosquitto_and_vanishes_when_killed(waypost, tmp_path):
    frames = [picture({"r0": Pose(x / 20, 0.5)}) for x in (*range(8), *range(8, 0, -1))]
    log, plot = tmp_path / "paths.csv", tmp_path / "paths.png"
    with Mosquitto(tmp_path) as broker, Client(broker) as client:
        config, where = (
            write_unit(tmp_path, broker.url, frames, loop=True),
            ("--broker", broker.url),
        )
        with Process("igps", "run", "--config", config) as unit:
            client.until(lambda: client.latest("units/hall/registration"))
            client.publish("robots/r0/pattern", pattern_payload("r0"), retain=True)
            seen = client.until(lambda: client.latest("units/hall/positions"))
            assert seen["robots"]["r0"]["y"] == pytest.approx(0.5, abs=0.02)

            client.until(lambda: "looking for r0" in waypost("igps", "units", *where).out)
            ask = lambda name: waypost("igps", "where", name, *where, "--json").out  # noqa: E731
            client.until(lambda: '"covariance"' in ask("r0"))
            assert json.loads(client.until(lambda: ask("r1")))["units"] == {"hall": None}

            options = ("--count", 10, "--seconds", 90, "--out", log, "--plot", plot, "--json")
            assert waypost("igps", "track", *where, *options).json["sightings"] == {
                "r0": {"hall": 10}
            }
            rows = list(csv.DictReader(log.read_text().splitlines()))
            assert [float(row["y"]) for row in rows] == pytest.approx([0.5] * 10, abs=0.02)
            assert cv2.imread(str(plot)).std() > 5
            assert "exists" in waypost("igps", "track", *where, "--out", log).err

            unit.kill()
            client.until(lambda: (PREFIX + "units/hall/registration", b"") in client.messages)


@pytest.mark.realtime
def test_a_unit_ends_with_its_video(tmp_path):
    with Mosquitto(tmp_path) as broker:
        config = write_unit(tmp_path, broker.url, [picture({})] * 2)
        with Process("igps", "run", "--config", config) as unit:
            assert unit.wait(90) == 0
            assert "The video has ended." in unit.output


@pytest.mark.realtime
def test_a_missing_camera_is_reported_in_the_registration(tmp_path):
    with Mosquitto(tmp_path) as broker, Client(broker) as client:
        config = write_unit(tmp_path, broker.url, [])
        tables = tomllib.loads(config.read_text())
        del tables["video"]
        write_toml(config, tables | {"camera": {"driver": "v4l2", "device": "unplugged"}})
        with Process("igps", "run", "--config", config):
            registration = lambda: client.latest("units/hall/registration") or {}  # noqa: E731
            client.until(lambda: "unplugged" in (registration().get("problem") or ""))
