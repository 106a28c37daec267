"""Finds the robots in an overhead picture: colour blobs, then pairs of them, then tracks."""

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
from .tracks import PatternTrack, TrackAssociator

MOST_BLOBS = 4096
"""Blobs examined in a frame. It bounds the time that a cluttered picture takes."""
_LEAST_ERROR = 0.005
"""The floor (m) under the calibration's error, which a fit to few points can understate."""


class Locator:
    """Locates a fixed set of patterns. ``rays`` come from ``calibration.rays()``.

    Building the colour table is slow, so construct it off the event loop.
    """

    def __init__(
        self,
        calibration: FloorCalibration,
        rays: Floats,
        patterns: Mapping[str, IgpsSettings],
        vector: bool = True,
    ) -> None:
        palette = build_palette(patterns)
        self.refused = palette.refused
        self.trails = {name: TrackAssociator() for name in palette.classes}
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
        found: dict[str, PatternTrack] = {}
        positions, blobs = {}, set()
        for (name, tracks), candidates in zip(self.trails.items(), matches, strict=True):
            if not candidates:
                tracks.ambiguous = False
            elif track := tracks.choose(candidates, stamp):
                x, y, yaw, covariance, front, rear = track.match
                found[name], positions[name] = track, Position(x, y, yaw, covariance, track.moved)
                blobs.add(front)
                blobs.add(rear)
        if len(blobs) < 2 * len(found):
            return {name: positions[name] for name in _without_false_matches(found)}
        return positions


def _shape(pattern: IgpsSettings) -> tuple[float, ...]:
    """The pattern's geometry, and the robot's pose in its frame, as the kernel takes them."""
    robot = Pose(pattern.x, pattern.y, pattern.yaw).inverse()
    return pattern.spacing, pattern.diameter, pattern.height, *robot


def _without_false_matches(found: dict[str, PatternTrack]) -> list[str]:
    """The robots that remain once each patch belongs to only one.

    Two robots nose to tail can form a third's pattern between them. That false match is dropped
    because both its patches are shared. A robot's patch and a piece of litter can form one too.
    That one is dropped because its track is newer than the robot's.
    """
    uses = Counter(blob for track in found.values() for blob in track.match[4:])
    real = {name: t for name, t in found.items() if min(uses[t.match[4]], uses[t.match[5]]) == 1}
    return [
        name
        for name, track in real.items()
        if all(
            other is track
            or track.created < other.created
            or {*track.match[4:]}.isdisjoint(other.match[4:])
            for other in real.values()
        )
    ]
