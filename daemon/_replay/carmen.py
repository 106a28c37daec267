"""CARMEN logs, plain or compressed with gzip, bzip2 or xz."""

import bz2
import gzip
import io
import lzma
import math
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._common.errors import WaypostError
from ..._common.files import cause, encoding_of
from ..._common.geometry import Floats, Pose, wrap
from ...drivers._readings import Odometry, Scan
from .log import MAX_RANGES, Log, cleaned, fan, plausible, stepped

_MAX_LINE = 1 << 20
"""Characters read as one line, so that a file without line ends cannot fill memory."""
_DEFAULT_MAX_RANGE = 80.0
"""Metres, where the log does not say. A SICK LMS reports no return as just over this."""
_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_FORWARD, _SIDEWAYS = "robot_frontlaser_offset", "robot_frontlaser_side_offset"
_TURNED, _MAX_RANGE = "robot_frontlaser_angular_offset", "robot_front_laser_max"
_STEP, _SPAN = "laser_front_laser_resolution", "laser_front_laser_fov"


class CarmenLog(Log):
    """Reads FLASER or ROBOTLASER1 lines, whichever comes first, with ODOM and PARAM lines."""

    def __iter__(self) -> Iterator[Odometry | Scan]:
        self._params: dict[str, float] = {}
        self._angles: Floats = np.empty(0, np.float32)
        self._odometry: Pose | None = Pose()
        """From the last ODOM line. None once scan lines have shown that they carry their own."""
        parsers = {"FLASER": self._flaser, "ROBOTLASER1": self._robot_laser}
        scans = 0
        for line in self._lines():
            kind, *words = line.split() or [""]
            if kind == "PARAM":
                self._param(words)
            elif kind == "ODOM" and self._odometry is not None:
                self._odom(words)
            elif kind in parsers:
                try:
                    readings = parsers[kind](words)
                except (ValueError, IndexError):
                    self.skipped["scan lines"] += 1
                    continue
                # Many logs give each scan in both forms.
                parsers, scans = {kind: parsers[kind]}, scans + 1
                yield from readings
        if not scans:
            raise WaypostError(
                f"All {self.skipped.total()} scan lines of {self.path} are damaged."
                if self.skipped
                else f"{self.path} holds no scans: it is not a ROS bag, a Waypost recording, or"
                " a CARMEN log with FLASER or ROBOTLASER1 lines. For a drive's table, use --roads."
            )

    def _lines(self) -> Iterator[str]:
        with self.path.open("rb") as file:
            size, head = self.path.stat().st_size, file.peek(8)
            unpack = next((u for mark, u in _UNPACKERS.items() if head.startswith(mark)), None)
            stream, started = unpack(file) if unpack else file, False
            try:
                text = io.TextIOWrapper(stream, encoding_of(stream.peek(4)[:4]), "replace")
                while line := text.readline(_MAX_LINE):
                    self.progress, started = file.tell() / size if size else None, True
                    yield line.rstrip("\x1a")
            except (EOFError, OSError, UnicodeError, zlib.error, lzma.LZMAError) as error:
                if not started:
                    raise WaypostError(f"Cannot read {self.path}: {cause(error)}.") from error
                self.warn(f"{self.path} is cut short or damaged, and was read up to that point.")

    def _param(self, words: list[str]) -> None:
        if words[:1] and words[0] in (_FORWARD, _SIDEWAYS, _TURNED, _MAX_RANGE, _STEP, _SPAN):
            try:
                value = float(words[1])
            except (ValueError, IndexError):
                value = math.nan
            if abs(value) < 1e4 and (value > 0 or words[0].endswith("offset")):
                self._params[words[0]], self._angles = value, self._angles[:0]
            else:
                self.warn(f"PARAM {words[0]} has no usable value, and is ignored.")

    def _odom(self, words: list[str]) -> None:
        """The fields are a pose, three numbers of motion, and the times."""
        try:
            self._odometry = _pose(words[:3] if len(words) > 3 else [])
        except ValueError:
            self.skipped["odometry lines"] += 1

    def _flaser(self, words: list[str]) -> tuple[Odometry, Scan]:
        """The fields are n, n ranges, the laser's pose, the robot's, a time, a host and a time."""
        ranges, rest = _counted(words)
        if len(rest) not in (8, 9):
            raise ValueError("torn")
        if len(self._angles) != len(ranges):
            self._angles = self._fan(len(ranges))
        get = self._params.get
        mount = Pose(get(_FORWARD, 0.0), get(_SIDEWAYS, 0.0), get(_TURNED, 0.0))
        reach = get(_MAX_RANGE, _DEFAULT_MAX_RANGE)
        return self._readings(rest[6], _pose(rest[3:6]), self._angles, ranges, reach, mount)

    def _robot_laser(self, words: list[str]) -> tuple[Odometry, Scan]:
        """The fields are seven of geometry, ranges, remissions, two poses, five of motion, and the
        times."""
        first, _, step, reach = map(float, words[1:5])
        ranges, rest = _counted(words[7:])
        _, rest = _counted(rest)
        if len(rest) not in (13, 14) or not plausible(first, step, reach, float(rest[-1])):
            raise ValueError("torn")
        angles = (first + step * np.arange(len(ranges))).astype(np.float32)
        if self.overrides.field_of_view:
            angles = self._fan(len(ranges))
        robot, reach = _pose(rest[3:6]), reach if reach > 0 else _DEFAULT_MAX_RANGE
        return self._readings(rest[-3], robot, angles, ranges, reach, robot.to(_pose(rest[:3])))

    def _fan(self, count: int) -> Floats:
        """The beams' angles, from the user's option or else from the PARAM lines."""
        if self.overrides.field_of_view:
            return fan(count, self.overrides.field_of_view)
        step, span = self._params.get(_STEP), self._params.get(_SPAN)
        # Either may be in radians, as in some versions of CARMEN.
        if span and span < 7:
            span = round(math.degrees(span))
        if step and count > 30 and step * count < 7:
            step = round(math.degrees(step), 4)
        if step and (abs(step * count - span) <= 2 * step if span else step * (count - 1) <= 360):
            return stepped(count, step)
        if step:
            self.warn(
                f"PARAM {_STEP} does not suit {count} beams, which are taken to span"
                f" {span or 180:g} degrees. If that is wrong, give --laser-fov."
            )
        return fan(count, span or 180)

    def _readings(
        self, time: str, robot: Pose, angles: Floats, ranges: Floats, reach: float, mount: Pose
    ) -> tuple[Odometry, Scan]:
        if not plausible(stamp := float(time)):
            raise ValueError("not a time")
        if any(robot):
            self._odometry = None
        robot = self._odometry or robot
        reach, mount = self.overrides.max_range or reach, self.overrides.mount or mount
        return Odometry(stamp, robot), Scan(stamp, angles, cleaned(ranges, 0, reach), reach, mount)


def _counted(words: list[str]) -> tuple[Floats, list[str]]:
    """A count and so many numbers, and the words after them."""
    count = int(words[0])
    if not 0 <= count <= min(len(words) - 1, MAX_RANGES):
        raise ValueError("torn")
    return np.array(words[1 : count + 1], float), words[count + 1 :]


def _pose(words: list[str]) -> Pose:
    x, y, yaw = map(float, words)
    if not plausible(x, y, yaw):
        raise ValueError("not a pose")
    return Pose(x, y, wrap(yaw))
