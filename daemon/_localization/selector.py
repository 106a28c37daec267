"""Which scans are worth working on."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common.geometry import Pose
from ...drivers._readings import Scan
from .._core.scans import is_wide
from .beams import breadth_of
from .gaussian import motion

_MOVED = 0.02
_GLANCE = 0.15
"""Seconds between looks while standing."""
_SETTLING = 4
_SILENT = 1.0
_MOST_SOURCES = 16


class ScanNovelty(NamedTuple):
    worth_update: bool
    shifted: bool
    """Much of the scene has moved although odometry has not."""


@dataclass(slots=True)
class _ScanSource:
    scan: Scan
    """The last that was worth an update."""
    odometry: Pose
    breadth: float
    heard: float
    looked: float = -math.inf
    owed: int = _SETTLING


class ScanSelector:
    def __init__(self) -> None:
        self._selector: dict[str, _ScanSource] = {}

    def refresh(self) -> None:
        """The next few scans count even if the robot stands."""
        for source in self._selector.values():
            source.owed = _SETTLING

    def news(self, scan: Scan, odometry: Pose, eager: bool) -> ScanNovelty | None:
        """None for a scan to be passed over. ``eager`` asks for updates while standing too."""
        source = self._selector.get(scan.source)
        if source is None:
            if len(self._selector) >= _MOST_SOURCES:
                return None
            source = _ScanSource(scan, odometry, breadth_of(scan), scan.stamp)
            self._selector[scan.source] = source
        source.heard = scan.stamp
        if self._outclassed(source):
            return None
        moved = motion(source.odometry.to(odometry)) > _MOVED
        if not (moved or source.owed or scan.stamp - source.looked >= _GLANCE):
            return None
        source.looked = scan.stamp
        shifted = not moved and _shifted(source.scan, scan)
        worth_update = moved or shifted or source.owed > 0 or (eager and is_wide(scan))
        if worth_update:
            source.scan, source.odometry = scan, odometry
            source.owed = _SETTLING if shifted else max(source.owed - 1, 0)
        return ScanNovelty(worth_update, shifted)

    def _outclassed(self, source: _ScanSource) -> bool:
        """A depth camera beside a lidar adds little, and sees much that the lidar's map lacks."""
        return any(
            other.breadth > 2 * source.breadth and source.heard - other.heard < _SILENT
            for other in self._selector.values()
        )


def _shifted(before: Scan, now: Scan) -> bool:
    if before.ranges.shape != now.ranges.shape:
        return False
    both = np.isfinite(before.ranges) & np.isfinite(now.ranges)
    old, new = before.ranges[both], now.ranges[both]
    return int(np.count_nonzero(np.abs(new - old) > 0.04 + 0.015 * old)) > 0.1 * len(old) + 1
