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


class Time(Struct):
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
    x: float
    y: float


class Vector3(Struct):
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0


class Quaternion(Struct):
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    w: float = 1.0


class Placement(Struct):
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
    name: str
    offset: int
    type: int


class RecordedMessage(Struct):
    timestamp: Time

    schema: ClassVar[str]


class Transform(RecordedMessage):
    schema = "foxglove.FrameTransform"
    parent_frame_id: str
    child_frame_id: str
    translation: Vector3
    rotation: Quaternion


class OdometryMessage(Transform):
    v: float
    w: float


class PoseInFrame(RecordedMessage):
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
    schema = "foxglove.CompressedImage"
    frame_id: str
    data: bytes
    format: str


class FrameMessage(PictureMessage):
    lens: Lens
    mount: Mount


class MapMessage(RecordedMessage):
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
    schema = "waypost.Attitude"
    roll: float
    pitch: float
    yaw: float
    absolute: bool


class BaseMessage(RecordedMessage, omit_defaults=True):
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
