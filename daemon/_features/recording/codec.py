"""Readings as messages, and back."""

import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...._common.geometry import Pose, Twist
from ...._maps.grid import FREE, OCCUPIED, UNKNOWN, Grid, SiteMap
from ....drivers._readings import Attitude, BaseStatus, Frame, GpsFix, Odometry, Reading, Scan
from . import messages as m
from .belief import Entry, Snapshot

_POINT = [
    m.PackedField(name, 4 * i, m.FLOAT32) for i, name in enumerate(("x", "y", "angle", "range"))
]
"""The layout of one point of a scan: four float32 (m and rad), of four bytes each."""
_MAX_MAP_SIDE = 1000
"""Cells a side to which a map is shrunk, since every file holds a copy."""
_MAX_PIXELS = 1 << 25
"""The largest picture that is decoded, so that a damaged header cannot fill memory."""

KINDS: dict[str, type[m.RecordedMessage]] = {
    "odometry": m.OdometryMessage,
    "scan": m.ScanMessage,
    "base": m.BaseMessage,
    "attitude": m.AttitudeMessage,
    "gps": m.GpsMessage,
    "camera": m.FrameMessage,
    "depth": m.PictureMessage,
}
"""What replay reads, by the first level of its topic."""


def encode(entry: Entry, time: m.Time) -> Iterator[tuple[str, m.RecordedMessage]]:
    """Topics and messages. A depth picture comes just before the picture it belongs to."""
    match entry:
        case Odometry(pose=pose, twist=twist):
            at = m.Placement.of(pose)
            frames = ("odom", "base_link")
            yield "/odometry", m.OdometryMessage(time, *frames, at.position, at.orientation, *twist)
        case Scan():
            yield f"/scan/{entry.source}", _scan_message(entry, time)
        case BaseStatus():
            sensors = (entry.bumper, entry.cliff, entry.wheel_drop)
            yield "/base", m.BaseMessage(time, *sensors, entry.volts, entry.charge)
        case Attitude():
            angles = (entry.roll, entry.pitch, entry.yaw)
            yield "/attitude", m.AttitudeMessage(time, *angles, entry.absolute)
        case GpsFix():
            yield "/gps", _gps_message(entry, time)
        case Frame():
            yield from _frame_messages(entry, time)
        case Snapshot():
            yield from _belief_messages(entry, time)
        case SiteMap():
            yield "/map", _map_message(entry.grid, time)


class Decoder:
    """Turns messages back into readings. It holds a depth picture until its frame comes."""

    def __init__(self) -> None:
        self._depth: m.PictureMessage | None = None

    def decode(self, message: m.RecordedMessage) -> Reading | None:
        """Raises ``ValueError`` or ``OSError`` if the message makes no sense."""
        stamp = message.timestamp.seconds
        match message:
            case m.OdometryMessage():
                pose = m.Placement(message.translation, message.rotation).pose
                return Odometry(stamp, pose, Twist(message.v, message.w))
            case m.ScanMessage():
                points = np.frombuffer(message.data, "<f4").reshape(-1, len(_POINT))
                angles, ranges = points[:, 2].copy(), points[:, 3].copy()
                mount = message.pose.pose
                return Scan(stamp, angles, ranges, message.max_range, mount, message.source)
            case m.BaseMessage():
                sensors = (message.bumper, message.cliff, message.wheel_drop)
                return BaseStatus(stamp, *sensors, message.volts, message.charge)
            case m.AttitudeMessage():
                return Attitude(stamp, message.roll, message.pitch, message.yaw, message.absolute)
            case m.GpsMessage():
                height = message.altitude if message.has_altitude else None
                return GpsFix(stamp, message.latitude, message.longitude, height, message.accuracy)
            case m.FrameMessage():
                return self._frame(message)
            case m.PictureMessage():
                self._depth = message
        return None

    def _frame(self, message: m.FrameMessage) -> Frame:
        held, self._depth, depth = self._depth, None, None
        if held and (held.timestamp, held.frame_id) == (message.timestamp, message.frame_id):
            depth = _pixels(held.data).astype(np.float32) / np.float32(1000)
        image = _pixels(message.data)
        image = np.ascontiguousarray(image[..., ::-1] if image.ndim == 3 else image)
        stamp = message.timestamp.seconds
        return Frame(stamp, image, message.lens, message.mount, depth, message.frame_id)


def _scan_message(scan: Scan, time: m.Time) -> m.RecordedMessage:
    drawn = np.where(scan.ranges < scan.max_range, scan.ranges, np.nan)
    columns = (drawn * np.cos(scan.angles), drawn * np.sin(scan.angles), scan.angles, scan.ranges)
    data = np.column_stack(columns).astype("<f4").tobytes()
    mount = m.Placement.of(scan.mount)
    return m.ScanMessage(time, "base_link", mount, 16, _POINT, data, scan.max_range, scan.source)


def _gps_message(fix: GpsFix, time: m.Time) -> m.RecordedMessage:
    variance, approximated = fix.accuracy**2, 1
    covariance = np.diag([variance, variance, 4 * variance]).ravel().tolist()
    place = (fix.latitude, fix.longitude, fix.altitude or 0.0)
    known = fix.altitude is not None
    return m.GpsMessage(time, "base_link", *place, covariance, approximated, fix.accuracy, known)


def _frame_messages(frame: Frame, time: m.Time) -> Iterator[tuple[str, m.RecordedMessage]]:
    name = frame.source
    if frame.depth is not None:
        millimetres = np.nan_to_num(frame.depth * 1000).clip(0, 65535).round().astype(np.uint16)
        data = _compressed(millimetres, "png", compress_level=1)
        yield f"/depth/{name}", m.PictureMessage(time, name, data, "png")
    image = frame.image[..., ::-1] if frame.image.ndim == 3 else frame.image
    data = _compressed(image, "jpeg", quality=85)
    yield f"/camera/{name}", m.FrameMessage(time, name, data, "jpeg", frame.lens, frame.mount)


def _belief_messages(belief: Snapshot, time: m.Time) -> Iterator[tuple[str, m.RecordedMessage]]:
    status = m.StatusMessage(time, belief.localization, *belief.velocity, belief.reason or "")
    yield "/status", status
    if belief.pose:
        yield "/pose", m.PoseInFrame(time, "map", m.Placement.of(belief.pose))
        drift = m.Placement.of(belief.pose.compose((belief.odometry or Pose()).inverse()))
        yield "/tf", m.Transform(time, "map", "odom", drift.position, drift.orientation)


def _map_message(grid: Grid, time: m.Time) -> m.RecordedMessage:
    """For looking at only: a large map is shrunk, keeping its walls."""
    step = math.ceil(max(grid.cells.shape) / _MAX_MAP_SIDE)
    shades = np.zeros(256, np.uint8)
    shades[[FREE, UNKNOWN, OCCUPIED]] = 0, 50, 100
    cells = shades[grid.cells]
    for axis in (0, 1):
        cells = np.maximum.reduceat(cells, np.arange(0, cells.shape[axis], step), axis)
    width, size = cells.shape[1], m.Vector2(grid.resolution * step, grid.resolution * step)
    origin, fields = m.Placement.of(grid.origin), [m.PackedField("occupancy", 0, m.UINT8)]
    return m.MapMessage(time, "map", origin, width, size, width, 1, fields, cells.tobytes())


def _compressed(pixels: Any, form: str, **options: Any) -> bytes:
    from PIL import Image

    Image.fromarray(np.ascontiguousarray(pixels)).save(out := io.BytesIO(), form, **options)
    return out.getvalue()


def _pixels(data: bytes) -> Any:
    from PIL import Image

    try:
        with Image.open(io.BytesIO(data), formats=("JPEG", "PNG")) as picture:
            if picture.width * picture.height > _MAX_PIXELS:
                raise ValueError("the picture is too large")
            return np.array(picture)
    except Image.DecompressionBombError as error:
        raise ValueError("the picture is too large") from error
