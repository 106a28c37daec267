"""ROS 1 and ROS 2 bags."""

import contextlib
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.interfaces import Connection
from rosbags.typesys import Stores, get_typestore

from ..._common.errors import WaypostError
from ..._common.files import cause
from ..._common.geometry import Pose, Twist
from ...drivers._readings import Odometry, Scan
from .frames import TransformTree, frame_name, matrix_of, planar
from .log import MAX_RANGES, Log, Overrides, cleaned, fan, plausible

_SCAN, _ODOMETRY = "sensor_msgs/msg/LaserScan", "nav_msgs/msg/Odometry"
_TRANSFORMS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_LOOKAHEAD = 2000
"""How many transform messages are read in advance, to learn the tree of frames."""


class Bag(Log):
    """Reads one scan topic, with odometry from its own topic or else from the transforms."""

    def __init__(self, path: Path, overrides: Overrides, suffix: str) -> None:
        """``suffix`` is the usual one for what the file holds, or empty for a folder."""
        super().__init__(path, overrides)
        self._suffix = suffix

    def __iter__(self) -> Iterator[Odometry | Scan]:
        started = False
        try:
            store = get_typestore(Stores.ROS2_HUMBLE)
            with (
                self._named() as path,
                AnyReader([path], default_typestore=store) as self._reader,
            ):
                for reading in self._readings():
                    started = True
                    yield reading
        except WaypostError:
            raise
        except Exception as error:  # A damaged bag can fail in any of the libraries beneath.
            if not started:
                raise WaypostError(f"Cannot read the bag {self.path}: {cause(error)}.") from error
            self.warn(f"{self.path} is cut short or damaged, and was read up to that point.")

    @contextlib.contextmanager
    def _named(self) -> Iterator[Path]:
        """The bag under a name with the usual suffix, since the library tells the format by
        that."""
        if self.path.suffix == self._suffix:
            yield self.path
            return
        with tempfile.TemporaryDirectory() as folder:
            link = Path(folder, f"log{self._suffix}")
            link.symlink_to(self.path.resolve())
            yield link

    def _readings(self) -> Iterator[Odometry | Scan]:
        scans = self._topic(_SCAN, self.overrides.scan_topic, "scan", "--scan-topic")
        if not scans:
            raise WaypostError(f"{self.path} has no topic of type sensor_msgs/LaserScan.")
        odometry = self._topic(_ODOMETRY, self.overrides.odometry_topic, "odom", "--odom-topic")
        transforms = [c for c in self._reader.connections if c.msgtype in _TRANSFORMS]
        self._learn_frames(scans, odometry, transforms)
        if not odometry and self._base in self._frames.parents:
            odometry = transforms
        for kind, message, received in self._messages(scans + odometry):
            self.progress = (received - self._reader.start_time) / max(self._reader.duration, 1)
            try:
                if kind == _SCAN:
                    yield self._scan(message, received)
                elif kind == _ODOMETRY:
                    yield _odometry(message, received)
                else:
                    yield from self._odometry_from_transforms(message, received)
            except ValueError:
                self.skipped["messages"] += 1

    def _topic(self, kind: str, wanted: str | None, usual: str, option: str) -> list[Connection]:
        """The connections of the ``wanted`` topic, or else of the likeliest one of this type."""
        found = [c for c in self._reader.connections if c.msgtype == kind and c.msgcount]
        topics = sorted({c.topic for c in found}, key=lambda t: (not t.endswith(usual), len(t), t))
        if wanted:
            chosen = [c for c in found if frame_name(c.topic) == frame_name(wanted)]
            if not chosen:
                known = ", ".join(topics) or "none"
                raise WaypostError(f"{self.path} has no {kind} on {wanted}. It has: {known}.")
            return chosen
        if len(topics) > 1:
            self.warn(f"Using {topics[0]}; {option} can choose from {', '.join(topics)}.")
        return [c for c in found if c.topic == topics[0]]

    def _messages(self, connections: list[Connection]) -> Iterator[tuple[str, Any, int]]:
        for connection, received, raw in self._reader.messages(connections) if connections else ():
            try:
                message = self._reader.deserialize(raw, connection.msgtype)
            except Exception:  # noqa: BLE001 (the decoder is generated code, and raises anything)
                self.skipped["messages"] += 1
                continue
            yield connection.msgtype, message, received

    def _learn_frames(
        self, scans: list[Connection], odometry: list[Connection], transforms: list[Connection]
    ) -> None:
        """Build the tree of frames, and find which of them is the robot's base."""
        self._frames = frames = TransformTree()
        static = [c for c in transforms if c.topic.endswith("static")]
        for connections in (static, [c for c in transforms if c not in static]):
            for _, message, _ in islice(self._messages(connections), _LOOKAHEAD):
                for stamped in message.transforms:
                    with contextlib.suppress(ValueError):
                        frames.add(stamped)
        self._base = ""
        for _, message, _ in islice(self._messages(odometry), 1):
            self._base = frame_name(message.child_frame_id)
        for _, message, _ in islice(self._messages(scans), 1):
            scanner = frame_name(message.header.frame_id)
            above = list(frames.ancestry(scanner))
            driven = [name for name in above if "odom" in frames.parents.get(name, "")]
            named = [name for name in above if name.endswith(("base_link", "base_footprint"))]
            # Odometry may call the robot by a name that the transforms do not use.
            unconnected = frames.between(self._base, scanner) is None and (driven or named)
            if unconnected or not self._base:
                self._base = (driven or named[::-1] or above)[0]
        self._mounts: dict[str, tuple[Pose, bool]] = {}
        self.skipped.clear()

    def _mount(self, frame: str) -> tuple[Pose, bool]:
        """Where the scanner sits, and whether it is upside down."""
        if frame not in self._mounts:
            matrix = self._frames.between(self._base, frame)
            if matrix is None and not self.overrides.mount:
                self.warn(
                    f"No transform leads from {self._base!r} to {frame!r}, so the scanner is taken"
                    " to be at the robot's centre, facing forward. If not, give --laser-offset."
                )
            matrix = np.eye(4) if matrix is None else matrix
            self._mounts = {frame: (self.overrides.mount or planar(matrix), bool(matrix[2, 2] < 0))}
        return self._mounts[frame]

    def _scan(self, message: Any, received: int) -> Scan:
        count = len(message.ranges)
        if count > MAX_RANGES or not plausible(message.angle_min, message.angle_increment):
            raise ValueError("not a scan")
        angles = (message.angle_min + message.angle_increment * np.arange(count)).astype(np.float32)
        if self.overrides.field_of_view and count:
            angles = fan(count, self.overrides.field_of_view)
        mount, flipped = self._mount(frame_name(message.header.frame_id))
        reach = self.overrides.max_range or (message.range_max if message.range_max > 0 else np.inf)
        ranges = cleaned(message.ranges, message.range_min, reach)
        return Scan(_stamp(message, received), -angles if flipped else angles, ranges, reach, mount)

    def _odometry_from_transforms(self, message: Any, received: int) -> Iterator[Odometry]:
        for stamped in message.transforms:
            if frame_name(stamped.child_frame_id) == self._base:
                matrix = matrix_of(stamped.transform.translation, stamped.transform.rotation)
                yield Odometry(_stamp(stamped, received), planar(matrix))


def _odometry(message: Any, received: int) -> Odometry:
    pose, velocity = message.pose.pose, message.twist.twist
    twist = Twist(velocity.linear.x, velocity.angular.z)
    where = planar(matrix_of(pose.position, pose.orientation))
    return Odometry(_stamp(message, received), where, twist if plausible(*twist) else Twist())


def _stamp(message: Any, received: int) -> float:
    """When it was measured or, if the sender did not say, when it was recorded."""
    stamp = message.header.stamp
    return float(stamp.sec + stamp.nanosec * 1e-9) or received * 1e-9
