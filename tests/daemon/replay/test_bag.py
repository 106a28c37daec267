"""Bags written here from a simulated drive, in each container and with each kind of odometry."""

import dataclasses
import math

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from waypost._common.errors import WaypostError
from waypost._common.geometry import Pose, Twist
from waypost.daemon._config.localization import LocalizationSettings
from waypost.daemon._localization.field import prepare
from waypost.daemon._replay.formats import open_log
from waypost.daemon._replay.log import Overrides
from waypost.daemon._replay.player import Player
from waypost.drivers._readings import Odometry, Scan
from waypost.sim._body import BodySpec, LidarSpec
from waypost.sim._office import office
from waypost.sim._world import World

GRID, START, MOUNT = office().grid, Pose(2.2, 2.4, 0), Pose(0.12, -0.05, 1.0)
TF = "tf2_msgs/msg/TFMessage"


class Author:
    def __init__(self, writer, ros1):
        self.store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
        if TF not in self.store.types:
            self.store.register(
                get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF)
            )
        self.writer, self.ros1, self.connections, self.time = writer, ros1, {}, 100.0

    def make(self, kind, *fields):
        package, _, name = kind.rpartition("/")
        return self.store.types[f"{package or 'geometry_msgs'}/msg/{name}"](*fields)

    def header(self, frame):
        stamp = self.make("builtin_interfaces/Time", int(self.time), int(self.time % 1 * 1e9))
        fields = (0, stamp, f"/{frame}") if self.ros1 else (stamp, frame)
        return self.make("std_msgs/Header", *fields)

    def rotation(self, yaw, flipped=False):
        s, c = math.sin(yaw / 2), math.cos(yaw / 2)
        return self.make("Quaternion", *((c, s, 0, 0) if flipped else (0, 0, s, c)))

    def write(self, topic, message):
        kind = message.__msgtype__
        if topic not in self.connections:
            self.connections[topic] = self.writer.add_connection(topic, kind, typestore=self.store)
        pack = self.store.serialize_ros1 if self.ros1 else self.store.serialize_cdr
        self.written = max(getattr(self, "written", 0) + 1, int(self.time * 1e9))
        self.writer.write(self.connections[topic], self.written, pack(message, kind))

    def transform(self, topic, parent, child, pose, flipped=False):
        shift = self.make("Vector3", pose.x, pose.y, 0)
        transform = self.make("Transform", shift, self.rotation(pose.yaw, flipped))
        stamped = self.make("TransformStamped", self.header(parent), child, transform)
        self.write(topic, self.make("tf2_msgs/TFMessage", [stamped]))

    def odometry(self, pose, robot):
        make, zero, blank = self.make, self.make("Vector3", 0, 0, 0), np.zeros(36)
        where = make("Pose", make("Point", pose.x, pose.y, 0), self.rotation(pose.yaw))
        fields = (
            make("PoseWithCovariance", where, blank),
            make("TwistWithCovariance", make("Twist", zero, zero), blank),
        )
        self.write("/odom", make("nav_msgs/Odometry", self.header("odom"), robot, *fields))

    def scan(self, scan, flipped):
        first, last = scan.angles[[0, -1]].tolist()
        geometry = first, last, (last - first) / (len(scan.angles) - 1), 0, 0, 0.1, 12
        ranges = scan.ranges[::-1].copy() if flipped else scan.ranges
        fields = self.header("laser"), *geometry, ranges, ranges[:0]
        self.write("/scan", self.make("sensor_msgs/LaserScan", *fields))


def record(folder, container, odometry="topic", flipped=False, mounted=True, robot="base_link"):
    """Returns the bag's path and the true pose at each scan."""
    path = folder / ("drive.bag" if container == "ros1" else "drive")
    if container == "ros1":
        writer = rosbag1.Writer(path)
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[container])
    world, truths = World(GRID), []
    body = world.add_body(START, BodySpec(lidar=LidarSpec(mount=MOUNT)))
    body.command(Twist(0.3, 0.3))
    with writer:
        author = Author(writer, container == "ros1")
        for _ in range(30):
            world.step(0.1)
            author.time += 0.1
            author.scan(body.scan(), flipped)
            truths.append(body.pose)
            if odometry == "topic":
                author.odometry(body.odometry().pose, robot)
            elif odometry == "tf":
                author.transform("/tf", "odom", "base_link", body.odometry().pose)
        if mounted:
            author.transform("/tf_static", "base_link", "deck", Pose(0.1, 0, 0))
            author.transform("/tf_static", "deck", "laser", Pose(0.1, 0, 0).to(MOUNT), flipped)
    return path, truths


def worst_error(log, truths):
    steps = Player(prepare(GRID), LocalizationSettings(), START).play(log)
    return max(step.pose.distance(truth) for step, truth in zip(steps, truths, strict=True))


@pytest.mark.parametrize(
    ("container", "odometry", "flipped"),
    [
        ("ros1", "topic", False),
        ("ros1", "tf", True),
        ("SQLITE3", "tf", False),
        ("MCAP", "topic", True),
    ],
)
def test_a_drive_is_followed(tmp_path, container, odometry, flipped):
    path, truths = record(tmp_path, container, odometry, flipped)
    log = open_log(path, Overrides())
    assert worst_error(log, truths) < 0.03
    assert not log.warnings


@pytest.mark.parametrize(
    ("container", "name"), [("SQLITE3", "*.db3"), ("MCAP", "*.mcap"), ("MCAP", "*.yaml")]
)
def test_a_file_inside_a_bag_will_do(tmp_path, container, name):
    path, truths = record(tmp_path, container)
    assert worst_error(open_log(next(path.glob(name)), Overrides()), truths) < 0.03


def test_a_bag_without_odometry_is_followed_by_its_scans(tmp_path):
    path, truths = record(tmp_path, "SQLITE3", odometry=None)
    assert worst_error(open_log(path, Overrides()), truths) < 0.1


@pytest.mark.parametrize(
    ("container", "files", "name"),
    [("ros1", "*.bag", "run.bag.1"), ("SQLITE3", "*/*.db3", "run.bag"), ("MCAP", "drive", "a.bag")],
)
def test_a_bag_may_have_any_name(tmp_path, container, files, name):
    _, truths = record(tmp_path, container)
    path = next(tmp_path.glob(files)).rename(tmp_path / name)
    assert worst_error(open_log(path, Overrides()), truths) < 0.03


def test_a_folder_whose_metadata_was_never_written_is_read(tmp_path):
    path, truths = record(tmp_path, "SQLITE3")
    (path / "metadata.yaml").unlink()
    assert worst_error(open_log(path, Overrides()), truths) < 0.03
    with pytest.raises(WaypostError, match="name a log in it"):
        open_log(tmp_path, Overrides())


def test_odometry_may_name_a_frame_that_the_transforms_lack(tmp_path):
    path, truths = record(tmp_path, "ros1", robot="base_footprint")
    assert worst_error(open_log(path, Overrides()), truths) < 0.03


@pytest.mark.parametrize("skew", [-50, 3, 1e9])
def test_a_scanner_whose_clock_is_far_out_is_still_used(tmp_path, skew):
    path, truths = record(tmp_path, "ros1")
    readings = [
        dataclasses.replace(r, stamp=r.stamp + skew) if isinstance(r, Scan) else r
        for r in open_log(path, Overrides())
    ]
    assert worst_error(readings, truths) < 0.1


def test_odometry_that_starts_late_is_not_a_leap(tmp_path):
    path, _ = record(tmp_path, "ros1")
    scans = [r for r in open_log(path, Overrides()) if isinstance(r, Scan)]
    blind = [dataclasses.replace(scan, ranges=scan.ranges * np.nan) for scan in scans]
    readings = [*blind[:20], Odometry(blind[20].stamp, Pose(8, 3, 2)), blind[20]]
    assert worst_error(readings, [START] * 21) < 0.01


def test_a_missing_mount_is_reported_and_can_be_given(tmp_path):
    path, truths = record(tmp_path, "ros1", mounted=False)
    log = open_log(path, Overrides())
    list(log)
    assert "--laser-offset" in log.warnings[0]
    assert worst_error(open_log(path, Overrides(mount=MOUNT)), truths) < 0.03


def test_an_unknown_topic_is_refused_with_those_there_are(tmp_path):
    path, _ = record(tmp_path, "ros1")
    with pytest.raises(WaypostError, match="It has: /scan"):
        list(open_log(path, Overrides(scan_topic="/front")))
