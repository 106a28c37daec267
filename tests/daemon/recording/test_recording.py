import json
import random
import struct
import subprocess
import sys
from types import SimpleNamespace

import jsonschema
import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer

from waypost._common.errors import WaypostError
from waypost._common.geometry import Mount, Pose, Twist
from waypost._maps.grid import OCCUPIED, Grid, SiteMap
from waypost.daemon._features.recording import messages, recorder
from waypost.daemon._features.recording.belief import Snapshot
from waypost.daemon._features.recording.reader import is_recording, read
from waypost.daemon._features.recording.recorder import Recorder
from waypost.drivers._readings import Attitude, BaseStatus, Frame, GpsFix, Lens, Odometry, Scan

EPOCH = 1_800_000_000.0


def scan(stamp):
    generator = np.random.default_rng(int(stamp * 10))
    angles, ranges = generator.uniform((-3, 0.1), (3, 9), (400, 2)).astype(np.float32).T
    ranges[:2] = np.inf, np.nan
    return Scan(stamp, angles, ranges, 12.0, Pose(0.1, 0, 0), "front")


def record(folder, entries, cap=10**8, robot="r1", last=True):
    writer = Recorder(folder, robot, cap, EPOCH)
    return folder / writer.write(entries, 0.0, last)


@pytest.fixture(autouse=True)
def any_disk_will_do(monkeypatch):
    monkeypatch.setattr(recorder, "DISK_RESERVE", 0)


@pytest.fixture
def everything(tmp_path):
    image = np.full((48, 64, 3), (200, 100, 0), np.uint8)
    depth = np.linspace(0, 9, 48 * 64, dtype=np.float32).reshape(48, 64)
    readings = [
        Odometry(1.0, Pose(1, 2, -2.5), Twist(0.3, -0.1)),
        scan(1.5),
        BaseStatus(1.25, bumper=True, volts=14.5),
        Attitude(2.0, 0.1, 0.2, 0.3, True),
        GpsFix(3.0, 49.0, 8.4, None, 2.5),
        Frame(4.0, image, Lens(64, 48, 50, 50, 31.5, 23.5), Mount(z=1), depth, "eye"),
        Frame(5.0, image[..., 0], Lens(64, 48, 50, 50, 31.5, 23.5), source="eye"),
    ]
    cells = np.zeros((1500, 2100), np.uint8)
    cells[1000, 2000] = OCCUPIED
    belief = Snapshot(6.0, Pose(5, 5, 1), Pose(1, 2, -2.5), "tracking", Twist(), None)
    return record(tmp_path, [SiteMap("m", Grid(cells, 0.05)), *readings, belief]), readings


def test_readings_come_back_in_the_order_they_arrived(everything):
    path, given = everything
    odometry, swept, base, attitude, fix, colour, grey = found = list(read(path, pytest.fail))
    assert is_recording(path)
    assert [one.stamp - EPOCH for one in found] == [one.stamp for one in given]
    assert odometry.pose == pytest.approx(given[0].pose) and odometry.twist == given[0].twist
    np.testing.assert_array_equal((swept.angles, swept.ranges), (given[1].angles, given[1].ranges))
    assert (swept.mount, swept.source, swept.max_range) == (given[1].mount, "front", 12)
    assert base == BaseStatus(base.stamp, bumper=True, volts=14.5)
    assert attitude == Attitude(attitude.stamp, 0.1, 0.2, 0.3, True)
    assert fix == GpsFix(fix.stamp, 49.0, 8.4, None, 2.5)
    assert np.abs(colour.image - given[5].image.astype(int)).max() <= 3
    assert np.abs(colour.depth - given[5].depth).max() < 6e-4
    assert (colour.lens, colour.mount, colour.source) == (given[5].lens, Mount(z=1), "eye")
    assert grey.image.shape == (48, 64) and grey.depth is None
    assert len(list(read(path, kinds=("scan",)))) == 1


def test_the_mcap_library_reads_it_and_each_message_fits_its_schema(everything):
    with everything[0].open("rb") as file:
        reader, seen = make_reader(file, validate_crcs=True), {}
        assert reader.get_summary().chunk_indexes
        for schema, channel, message in reader.iter_messages():
            assert b"$ref" not in schema.data and b"anyOf" not in schema.data
            seen[channel.topic] = schema.name, json.loads(message.data)
            jsonschema.validate(seen[channel.topic][1], json.loads(schema.data))
    assert seen["/scan/front"][0] == "foxglove.PointCloud" and len(seen) == 11
    assert (seen["/map"][1]["column_count"], seen["/map"][1]["cell_size"]["x"] * 20) == (
        700,
        pytest.approx(3),
    )
    shift, turn = seen["/tf"][1]["translation"], seen["/tf"][1]["rotation"]
    drift = Pose(shift["x"], shift["y"], 2 * np.arctan2(turn["z"], turn["w"]))
    assert drift.compose(Pose(1, 2, -2.5)) == pytest.approx((5, 5, 1))


@pytest.mark.parametrize("tail", [b"", bytes(5000), b"\xff" * 5000], ids=["cut", "zeros", "ones"])
def test_a_torn_file_gives_all_its_whole_chunks(tmp_path, tail):
    path = record(tmp_path, [scan(i / 10) for i in range(100)])
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2] + tail)
    warnings = []
    stamps = [one.stamp - EPOCH for one in read(path, warnings.append)]
    assert 40 <= len(stamps) <= 55 and "cut short" in warnings[-1]
    assert stamps == pytest.approx([i / 10 for i in range(len(stamps))], abs=1e-6)


def test_a_file_still_being_written_replays(tmp_path):
    writer = Recorder(tmp_path, "r1", 10**8, EPOCH)
    path = tmp_path / writer.write([scan(i / 10) for i in range(50)], 5.0)
    assert is_recording(path) and len(list(read(path))) >= 45
    writer.write([], 5.0, last=True)


def test_damage_never_crashes_or_alters_a_reading(tmp_path):
    path = record(tmp_path, [scan(i / 10) for i in range(30)])
    whole, generator, counts = path.read_bytes(), random.Random(0), []
    for _ in range(60):
        data = bytearray(whole)
        data[8 + int((len(data) - 8) * generator.random() ** 3)] ^= generator.randrange(1, 256)
        path.write_bytes(data)
        found = list(read(path, lambda _: None))
        counts.append(len(found))
        for one in found:
            np.testing.assert_array_equal(one.ranges, scan(one.stamp - EPOCH + 0.01).ranges)
    assert sorted(counts)[-8] >= 24 and min(counts) < 30


def test_the_cap_holds_and_only_our_own_oldest_files_go(tmp_path):
    others = [tmp_path / "notes.mcap", record(tmp_path, [scan(0)], robot="r1_2")]
    others[0].write_text("keep")
    writer = Recorder(tmp_path, "r1", 1_000_000, EPOCH)

    def ours():
        return sorted(set(tmp_path.iterdir()) - set(others))

    for second in range(40):
        writer.write([scan(second + i / 10) for i in range(10)], second, last=second == 39)
        assert sum(path.stat().st_size for path in ours()) <= 1_000_000
    stamps = [one.stamp - EPOCH for path in ours() for one in read(path, pytest.fail)]
    assert len(stamps) > 60 and stamps[-1] == pytest.approx(39.9)
    assert np.diff(stamps) == pytest.approx(0.1, abs=1e-5) and all(p.exists() for p in others)


def test_the_last_of_the_disk_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "DISK_RESERVE", 10**8)
    monkeypatch.setattr(recorder.shutil, "disk_usage", lambda _: SimpleNamespace(free=10**7))
    with pytest.raises(WaypostError, match="less than 100 MB"):
        record(tmp_path, [scan(0)])


def test_other_files_are_told_apart(tmp_path, monkeypatch):
    with (bag := tmp_path / "bag.mcap").open("wb") as file:
        Writer(file).start(profile="ros2")
    (huge := tmp_path / "huge").write_bytes(b"\x89MCAP0\r\n" + struct.pack("<BQ", 1, 1 << 60))
    (text := tmp_path / "text").write_text("FLASER")
    assert not any(map(is_recording, (bag, huge, text, tmp_path, tmp_path / "absent")))
    assert not list(read(huge))
    with pytest.raises(WaypostError, match="not an MCAP"):
        list(read(text))
    with monkeypatch.context() as future:
        future.setattr(messages, "VERSION", "2")
        newer = record(tmp_path, [scan(0)])
    with pytest.raises(WaypostError, match="newer format"):
        list(read(newer))


def test_a_robot_that_is_not_recording_loads_no_mcap():
    code = "import sys, waypost.daemon._features.recording.feature; sys.exit('mcap' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
