"""Choosing the scans that are worth an update, so that a standing robot costs little."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common.geometry import Pose
from ...drivers._readings import Scan
from .._core.scans import is_wide
from .beams import breadth_of
from .gaussian import motion


class ScanSelectorParams(NamedTuple):
    """Tuning of ``ScanSelector``.

    The values were chosen by judgement, and are checked by `make bench-localization`.
    """

    min_motion: float = 0.02
    """Motion (m or rad) after which a scan is worth an update."""
    check_interval: float = 0.15
    """Seconds between comparisons of scans while standing."""
    settling_scans: int = 4
    """Updates that follow a new pose or a shift of the scene, even while standing."""
    source_timeout: float = 1.0
    """Seconds of silence after which a wide sensor no longer displaces a narrow one."""
    range_noise: float = 0.04
    """A range has changed if it differs by more than this (m) plus the share below."""
    range_noise_share: float = 0.015
    """That share of the range."""
    shifted_share: float = 0.1
    """The scene has shifted if more than this share of the ranges has changed."""


_P = ScanSelectorParams()


_MAX_SOURCES = 16
"""Range sensors followed: as many as a robot can have devices."""


class ScanNovelty(NamedTuple):
    """What is new in a scan."""

    worth_update: bool
    shifted: bool
    """Much of the scene has moved although odometry has not."""


@dataclass(slots=True)
class _ScanSource:
    """What is remembered of one range sensor."""

    scan: Scan
    """The last that was worth an update."""
    odometry: Pose
    breadth: float
    heard: float
    checked: float = -math.inf
    pending: int = _P.settling_scans
    """Updates still to be made even if nothing moves."""


class ScanSelector:
    """Passes on scans taken after motion, or that show a changed scene."""

    def __init__(self) -> None:
        self._sources: dict[str, _ScanSource] = {}

    def force_updates(self) -> None:
        """The next few scans count even if the robot stands."""
        for source in self._sources.values():
            source.pending = _P.settling_scans

    def select(self, scan: Scan, odometry: Pose, while_standing: bool) -> ScanNovelty | None:
        """None for a scan to be passed over. ``while_standing`` asks for updates while standing
        too."""
        source = self._sources.get(scan.source)
        if source is None:
            if len(self._sources) >= _MAX_SOURCES:
                return None
            source = _ScanSource(scan, odometry, breadth_of(scan), scan.stamp)
            self._sources[scan.source] = source
        source.heard = scan.stamp
        if self._has_wider_source(source):
            return None
        moved = motion(source.odometry.to(odometry)) > _P.min_motion
        if not (moved or source.pending or scan.stamp - source.checked >= _P.check_interval):
            return None
        source.checked = scan.stamp
        shifted = not moved and _shifted(source.scan, scan)
        worth_update = moved or shifted or source.pending > 0 or (while_standing and is_wide(scan))
        if worth_update:
            source.scan, source.odometry = scan, odometry
            source.pending = _P.settling_scans if shifted else max(source.pending - 1, 0)
        return ScanNovelty(worth_update, shifted)

    def _has_wider_source(self, source: _ScanSource) -> bool:
        """A depth camera beside a lidar adds little, and sees much that the lidar's map lacks."""
        return any(
            other.breadth > 2 * source.breadth and source.heard - other.heard < _P.source_timeout
            for other in self._sources.values()
        )


def _shifted(before: Scan, now: Scan) -> bool:
    if before.ranges.shape != now.ranges.shape:
        return False
    both = np.isfinite(before.ranges) & np.isfinite(now.ranges)
    old, new = before.ranges[both], now.ranges[both]
    changed = np.abs(new - old) > _P.range_noise + _P.range_noise_share * old
    return int(np.count_nonzero(changed)) > _P.shifted_share * len(old) + 1
