"""The messages in a recording.

Those with a ``foxglove`` schema have the fields by which Foxglove draws them, and then the fields
that replay needs besides.
"""

from __future__ import annotations

import math
from typing import Annotated, ClassVar

from msgspec import Meta, Struct

from ...._common.geometry import Mount, Pose
from ....drivers._readings import Lens

VERSION = "1"
FORMAT_KEY = "waypost"
"""In each channel's metadata, with the version as its value."""

UINT8, FLOAT32 = 1, 7
"""Values of Foxglove's ``NumericType``."""


class Time(Struct):
    """Unix time, in Foxglove's form."""

    sec: Annotated[int, Meta(ge=0, le=1 << 40)]
    nsec: Annotated[int, Meta(ge=0, le=999_999_999)]

    @classmethod
    def of(cls, seconds: float) -> Time:
        whole, part = divmod(max(seconds, 0.0), 1)
        return cls(int(whole), min(round(part * 1e9), 999_999_999))

    @property
    def seconds(self) -> float:
        return self.sec + self.nsec / 1e9


class Vector2(Struct):
    """``foxglove.Vector2``."""

    x: float
    y: float


class Vector3(Struct):
    """``foxglove.Vector3``."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0


class Quaternion(Struct):
    """``foxglove.Quaternion``."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    w: float = 1.0


class Placement(Struct):
    """``foxglove.Pose``: a position and orientation in space."""

    position: Vector3
    orientation: Quaternion

    @classmethod
    def of(cls, pose: Pose) -> Placement:
        half = pose.yaw / 2
        return cls(Vector3(pose.x, pose.y), Quaternion(z=math.sin(half), w=math.cos(half)))

    @property
    def pose(self) -> Pose:
        yaw = 2 * math.atan2(self.orientation.z, self.orientation.w)
        return Pose(self.position.x, self.position.y, yaw)


class PackedField(Struct):
    """``foxglove.PackedElementField``: where one number lies in each packed point or cell."""

    name: str
    offset: int
    type: int


class RecordedMessage(Struct):
    """The base of all messages. ``schema`` is the name under which MCAP files their type."""

    timestamp: Time

    schema: ClassVar[str]


class Transform(RecordedMessage):
    """The pose of a child frame in its parent."""

    schema = "foxglove.FrameTransform"
    parent_frame_id: str
    child_frame_id: str
    translation: Vector3
    rotation: Quaternion


class OdometryMessage(Transform):
    """The robot's pose in the odometry frame, with its speed (m/s) and turn rate (rad/s)."""

    v: float
    w: float


class PoseInFrame(RecordedMessage):
    """The estimated pose on the map."""

    schema = "foxglove.PoseInFrame"
    frame_id: str
    pose: Placement


class ScanMessage(RecordedMessage):
    """A point cloud, since ``foxglove.LaserScan`` cannot hold unevenly spaced beams."""

    schema = "foxglove.PointCloud"
    frame_id: str
    pose: Placement
    point_stride: int
    fields: list[PackedField]
    data: bytes
    max_range: float
    source: str


class PictureMessage(RecordedMessage):
    """A compressed picture. Depth is a 16-bit PNG, in millimetres."""

    schema = "foxglove.CompressedImage"
    frame_id: str
    data: bytes
    format: str


class FrameMessage(PictureMessage):
    """A camera's picture, with its calibration and mount."""

    lens: Lens
    mount: Mount


class MapMessage(RecordedMessage):
    """The map, for display only."""

    schema = "foxglove.Grid"
    frame_id: str
    pose: Placement
    column_count: int
    cell_size: Vector2
    row_stride: int
    cell_stride: int
    fields: list[PackedField]
    data: bytes


class GpsMessage(RecordedMessage):
    """A ``GpsFix``. ``altitude`` is 0 unless ``has_altitude``."""

    schema = "foxglove.LocationFix"
    frame_id: str
    latitude: float
    longitude: float
    altitude: float
    position_covariance: list[float]
    position_covariance_type: int
    accuracy: float
    has_altitude: bool


class AttitudeMessage(RecordedMessage):
    """An ``Attitude``, in radians."""

    schema = "waypost.Attitude"
    roll: float
    pitch: float
    yaw: float
    absolute: bool


class BaseMessage(RecordedMessage, omit_defaults=True):
    """A ``BaseStatus``."""

    schema = "waypost.BaseStatus"
    bumper: bool
    cliff: bool
    wheel_drop: bool
    volts: float | None = None
    charge: float | None = None


class StatusMessage(RecordedMessage):
    """``v`` and ``w`` are what the motor gate let through."""

    schema = "waypost.Status"
    localization: str
    v: float
    w: float
    reason: str
