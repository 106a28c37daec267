import bz2
import gzip
import lzma
import math

import numpy as np
import pytest

from waypost._common.errors import WaypostError
from waypost._common.geometry import Pose
from waypost.daemon._replay.formats import open_log
from waypost.daemon._replay.log import Overrides
from waypost.drivers._readings import Scan


def flaser(ranges=(2.0,) * 180, stamp=5.5, odometry="1 2 0.5"):
    return f"FLASER {len(ranges)} {' '.join(map(str, ranges))} 9 9 9 {odometry} {stamp} host 0.1\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **overrides):
        path = tmp_path / "log"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        log = open_log(path, Overrides(**overrides))
        return log, list(log)

    return read


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: bz2.compress(text.encode()),
        lambda text: lzma.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").replace(" ", "\t").encode(),
        lambda text: gzip.compress(text.encode("utf-16")),
    ],
)
def test_a_log_reads_alike_however_it_was_saved(read, save):
    log, (odometry, scan) = read(save("PARAM robot_frontlaser_offset 0.2 0 h 0\n# é\n" + flaser()))
    assert (odometry.stamp, odometry.pose) == (5.5, Pose(1, 2, 0.5))
    assert (scan.stamp, scan.mount, len(scan.points)) == (5.5, Pose(0.2, 0, 0), 180)
    assert not log.warnings


@pytest.mark.parametrize(
    ("count", "params", "fov", "ends"),
    [
        (180, {}, None, (-90, 89)),
        (181, {}, None, (-90, 90)),
        (360, {}, None, (-90, 89.5)),
        (361, {}, None, (-90, 90)),
        (401, {"resolution": 0.25}, None, (-50, 50)),
        (361, {"resolution": 0.008727}, None, (-90, 90)),
        (541, {"fov": 4.712}, None, (-135, 135)),
        (361, {"resolution": 1, "fov": 180}, None, (-90, 90)),
        (180, {}, 179, (-90, 89)),
        (180, {"resolution": 0.5}, 180, (-90, 89)),
        (360, {}, 179.5, (-90, 89.5)),
        (1024, {}, 360, (-180, 179.648)),
        (682, {}, 240, (-120, 120)),
    ],
)
def test_beam_angles(read, count, params, fov, ends):
    head = "".join(f"PARAM laser_front_laser_{k} {v} 0 h 0\n" for k, v in params.items())
    _, (_, scan) = read(head + flaser([1] * count), field_of_view=fov)
    assert np.degrees(scan.angles[[0, -1]]) == pytest.approx(ends, abs=0.001)


def test_ranges_that_are_not_distances(read):
    line = flaser(["nan", "inf", "-inf", 0, -1, 50, "1e99", 3])
    _, (_, scan) = read("PARAM robot_front_laser_max 50 0 h 0\n" + line)
    assert np.isnan(scan.ranges).tolist() == [1, 0, 1, 1, 1, 0, 0, 0]
    assert len(scan.points) == 1
    assert len(read(line, max_range=2.0)[1][1].points) == 0


def test_damaged_lines_are_counted_and_skipped(read):
    good = flaser()
    damaged = [good[:300] + "\n", good[:200] + good, "FLASER\n", "FLASER -3 1\n"]
    damaged += [flaser(["x"] * 180), flaser(odometry="nan 0 0"), flaser(stamp="inf"), good[:-12]]
    log, readings = read(good + "".join(damaged))
    assert (len(readings), log.skipped.total()) == (2, len(damaged))


def test_a_compressed_log_that_is_cut_short_is_read_as_far_as_it_goes(read):
    random = np.random.default_rng(0)
    packed = gzip.compress("".join(flaser(random.random(180)) for _ in range(100)).encode())
    log, readings = read(packed[: len(packed) // 2])
    assert 80 < len(readings) < 110
    assert "cut short" in log.warnings[0]


def test_robotlaser_lines_carry_their_geometry_and_are_not_doubled_by_flaser(read):
    line = "ROBOTLASER1 0 -1 2 1 30 0.01 0 3 1 2 30 2 7 7 1 2.3 {0} 1 2 {0} 0 0 0 0 0 8.5 host 1\n"
    _, readings = read(line.format(math.pi / 2) + flaser())
    (scan,) = (reading for reading in readings if isinstance(reading, Scan))
    assert (scan.stamp, scan.angles.tolist()) == (8.5, [-1, 0, 1])
    assert scan.ranges.tolist() == [1, 2, math.inf]
    assert scan.mount == pytest.approx((0.3, 0, 0))


def test_a_robotlaser_line_torn_in_its_last_word_gives_no_false_time(read):
    line = "ROBOTLASER1 0 -1 2 1 0 0.01 0 3 1 2 3 0 0 0 0 0 0 0 0 0 0 0 1e6 8.5 host"
    log, (_, scan) = read(f"{line} 1\n{line}")
    assert (scan.stamp, len(scan.points), log.skipped.total()) == (8.5, 3, 1)


def test_odom_lines_serve_where_scan_lines_carry_no_odometry(read):
    def odom(pose):
        return f"ODOM {pose} 0 0 0 5.4 host 0\n"

    blank = flaser(odometry="0 0 0")
    log, readings = read(odom("1 2 3") + blank + "ODOM 4 5\n" + blank + odom("2 2 3") + blank)
    assert [reading.pose.x for reading in readings[::2]] == [1, 1, 2]
    assert log.skipped.total() == 1
    _, readings = read(odom("7 7 1") + flaser() + odom("8 8 1") + blank)
    assert [reading.pose.x for reading in readings[::2]] == [1, 0]


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"", "no scans"),
        (bytes(range(256)), "no scans"),
        (b"FLASER 3 1\n", "damaged"),
        (b"\x1f\x8bnonsense", "Cannot read"),
        (b"#ROSBAG V2.0\nnonsense", "Cannot read"),
        (b"SQLite format 3\0", "Cannot read"),
    ],
)
def test_what_is_not_a_log_is_refused(read, content, reason):
    with pytest.raises(WaypostError, match=reason):
        read(content)
