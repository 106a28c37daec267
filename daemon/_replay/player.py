"""Feeding a log to the localiser that the robot itself runs."""

import dataclasses
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from ..._common.geometry import Pose
from ..._common.ports import InlineWorkers
from ..._protocol.robot import Status
from ...drivers._readings import Odometry, Scan
from .._config.localization import LocalizationSettings
from .._core.evidence import ROUGHLY, Fix, FixKind
from .._core.track import OdometryTrack
from .._localization.field import LikelihoodField
from .._localization.scan_localizer import ScanLocalizer

_LEAP = 30.0
"""Metres between two odometry readings that no robot can have driven."""
_MOST_WAITING = 10
"""Scans held back for the odometry of their moment, which a bag may hold a little later."""
_SKEW = 1.0
"""Seconds by which the scanner's clock may run ahead of the odometer's and still be believed."""


class Step(NamedTuple):
    """What was believed after one scan. Unless tracking, the pose is only the best guess."""

    stamp: float
    pose: Pose
    status: Status


class Player:
    """Mends the log's clocks and odometry as it goes, as a robot's own never need."""

    def __init__(
        self,
        field: LikelihoodField,
        settings: LocalizationSettings,
        start: Pose | None,
        seed: int = 0,
        report: Callable[[str, str, str], None] = lambda *_: None,
    ) -> None:
        self.now = 0.0
        self.without_odometry = 0
        """How many scans had no odometry to go with them."""
        self._track = OdometryTrack()
        self._start, self._pose = start, start or Pose()
        self._shift = 0.0
        self._frame = self._last = Pose()
        self._first: Odometry | None = None
        self.localization = ScanLocalizer(
            settings, self._track, InlineWorkers(), lambda: self.now, seed, report
        )
        self.localization.switch_map(None, field)

    def play(self, readings: Iterable[Odometry | Scan]) -> Iterator[Step]:
        """One step for every scan."""
        waiting: deque[tuple[float, Scan, Odometry | None]] = deque()
        latest = None
        for reading in readings:
            if isinstance(reading, Odometry):
                self._add(reading)
                latest = self._track.latest
            else:
                waiting.append((reading.stamp + self._shift, reading, latest))
            while waiting and (
                len(waiting) > _MOST_WAITING or (latest and latest.stamp >= waiting[0][0])
            ):
                yield self._step(*waiting.popleft())
        while waiting:
            yield self._step(*waiting.popleft())

    def _add(self, odometry: Odometry) -> None:
        latest = self._track.latest
        if latest and (not self._first or self._last.distance(odometry.pose) > _LEAP):
            # The robot has not gone so far: the odometer is new or reset, or the record is bad.
            self._frame = latest.pose.compose(odometry.pose.inverse())
        self._last = odometry.pose
        if latest and odometry.stamp + self._shift <= latest.stamp:
            # A logger's clock may step back, but the order of the log is the order of events.
            self._shift = latest.stamp + 1e-3 - odometry.stamp
        pose = self._frame.compose(odometry.pose)
        self._track.add(Odometry(odometry.stamp + self._shift, pose, odometry.twist))
        self._first = self._first or self._track.latest

    def _step(self, stamp: float, scan: Scan, before: Odometry | None) -> Step:
        """``before`` is the last odometry that the log held before the scan."""
        localization, track = self.localization, self._track
        if not self._first:
            self.without_odometry += 1
            stamp = max(stamp, track.latest.stamp + 1e-3) if track.latest else stamp
            track.add(Odometry(stamp, Pose()))
        elif latest := track.latest:
            # Where the scanner's clock is far from the odometer's, go by the order of the log.
            before = before or self._first
            if track.at(stamp) is None:
                stamp = latest.stamp
            elif before is not latest and stamp > max(latest.stamp, before.stamp + _SKEW):
                stamp = before.stamp
        self.now = stamp
        if self._start:
            localization.apply(Fix(stamp, self._start, ROUGHLY, "start", kind=FixKind.RESET))
            self._start = None
        localization.on_scan(
            scan if stamp == scan.stamp else dataclasses.replace(scan, stamp=stamp)
        )
        localization.tick()
        self._pose = localization.guess_at(stamp) or self._pose
        return Step(scan.stamp, self._pose, localization.status)
