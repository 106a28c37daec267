"""From a picture to the robots in it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np

from ..._common.geometry import Bytes, Floats, Pose
from ..._protocol.igps import Position
from ..._protocol.pattern import IgpsSettings
from ...ext import _colors
from .calibration import RAY_STEP, FloorCalibration
from .palette import build_palette
from .trails import Trail, Trails

MOST_BLOBS = 4096
_LEAST_ERROR = 0.005
"""Metres. A few points can fit far better than the rest of the floor does."""


class Locator:
    """Slow to make, so make it beside the loop. ``rays`` are the calibration's."""

    def __init__(
        self,
        calibration: FloorCalibration,
        rays: Floats,
        patterns: Mapping[str, IgpsSettings],
        vector: bool = True,
    ) -> None:
        palette = build_palette(patterns)
        self.refused = palette.refused
        self.trails = {name: Trails() for name in palette.classes}
        self.overwhelmed = False
        """Whether the last picture had more blobs than can be looked at."""
        self._patterns = dict(patterns)
        rows = [(*pair, *_shape(patterns[name])) for name, pair in palette.classes.items()]
        error = max(calibration.error, _LEAST_ERROR)
        self._classifier = _colors.Classifier(palette.table, vector)
        self._matcher = _colors.Matcher(
            rays, RAY_STEP, calibration.position, error, np.array(rows, float).reshape(-1, 8)
        )
        self._blobs = np.empty((MOST_BLOBS, 7))

    def inherit(self, earlier: Locator) -> None:
        """Go on following the robots whose patterns have not changed."""
        for name in self.trails.keys() & earlier.trails.keys():
            if self._patterns[name] == earlier._patterns[name]:
                self.trails[name] = earlier.trails[name]

    def locate(self, image: Bytes, stamp: float) -> dict[str, Position]:
        count = self._classifier.blobs(np.ascontiguousarray(image), self._blobs)
        self.overwhelmed = count > MOST_BLOBS
        matches = self._matcher.match(self._blobs[:count])
        found: dict[str, Trail] = {}
        positions, blobs = {}, set()
        for (name, trails), candidates in zip(self.trails.items(), matches, strict=True):
            if not candidates:
                trails.ambiguous = False
            elif trail := trails.choose(candidates, stamp):
                x, y, yaw, covariance, front, rear = trail.match
                found[name], positions[name] = trail, Position(x, y, yaw, covariance, trail.moved)
                blobs.add(front)
                blobs.add(rear)
        if len(blobs) < 2 * len(found):
            return {name: positions[name] for name in _settle(found)}
        return positions


def _shape(pattern: IgpsSettings) -> tuple[float, ...]:
    robot = Pose(pattern.x, pattern.y, pattern.yaw).inverse()
    return pattern.spacing, pattern.diameter, pattern.height, *robot


def _settle(found: dict[str, Trail]) -> list[str]:
    """The robots that remain once each patch belongs to only one.

    Two robots nose to tail can make a third's pattern between them: that ghost has no patch of
    its own. A robot's patch and a piece of litter can too: that ghost is newer than the robot.
    """
    uses = Counter(blob for trail in found.values() for blob in trail.match[4:])
    real = {name: t for name, t in found.items() if min(uses[t.match[4]], uses[t.match[5]]) == 1}
    return [
        name
        for name, trail in real.items()
        if all(
            other is trail
            or trail.born < other.born
            or {*trail.match[4:]}.isdisjoint(other.match[4:])
            for other in real.values()
        )
    ]
