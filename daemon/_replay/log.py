"""What every kind of log has in common."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._common.geometry import Floats, Pose
from ...drivers._readings import Odometry, Scan

MAX_RANGES = 20_000
"""Beams in a scan: more than any planar lidar gives, so a larger count is damage."""
_MAX_WARNINGS = 20
"""Warnings kept, so that a badly damaged log does not fill the terminal."""


@dataclass(frozen=True)
class Overrides:
    """What the user knows better than the log. The field of view is in degrees."""

    field_of_view: float | None = None
    max_range: float | None = None
    mount: Pose | None = None
    scan_topic: str | None = None
    odometry_topic: str | None = None


class Log:
    """Odometry and scans in the order recorded, read as they are asked for."""

    def __init__(self, path: Path, overrides: Overrides) -> None:
        self.path, self.overrides = path, overrides
        self.progress: float | None = None
        """The share read so far, if that can be told."""
        self.skipped: Counter[str] = Counter()
        """How many damaged records were passed over, by what they were."""
        self.warnings: list[str] = []

    def __iter__(self) -> Iterator[Odometry | Scan]:
        raise NotImplementedError

    def warn(self, text: str) -> None:
        if text not in self.warnings and len(self.warnings) < _MAX_WARNINGS:
            self.warnings.append(text)


def fan(count: int, field_of_view: float) -> Floats:
    """The angles of beams that span so many degrees about straight ahead.

    Makers count the span to the last beam or one step beyond it, so 180 beams a degree apart are
    sold as both 179 and 180 degrees. The reading that gives a round step is the one meant.
    """
    steps = [field_of_view / count, field_of_view / max(count - 1, 1)]
    for step in steps:
        if abs(step * 200 - round(step * 200)) < 1e-6 or abs(step * count - 360) < 1e-6:
            return stepped(count, step)
    return np.radians((np.arange(count) - (count - 1) / 2) * steps[1]).astype(np.float32)


def stepped(count: int, step: float) -> Floats:
    """The angles of beams ``step`` degrees apart. With an even count, the left has one fewer."""
    angles: Floats = np.radians((np.arange(count) - count // 2) * step).astype(np.float32)
    return angles


def cleaned(ranges: Floats, min_range: float, max_range: float) -> Floats:
    """As a ``Scan`` wants them: infinite for no return and NaN for no reading."""
    with np.errstate(over="ignore", invalid="ignore"):
        result = ranges.astype(np.float32)
        result[result >= max_range] = np.inf
        result[result <= max(0, min_range)] = np.nan
    return result


def plausible(*numbers: float) -> bool:
    """Whether all are finite and could be lengths or Unix times."""
    return all(abs(number) < 1e11 for number in numbers)
