"""A scan reduced to what localisation uses of it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common.geometry import Floats, Pose
from ...drivers._readings import Scan
from ...ext import _match
from .._core.scans import field_of_view, is_wide
from .field import LikelihoodField
from .gaussian import Gaussian


class BeamParams(NamedTuple):
    """How beams are picked from a scan, and how much they count.

    The values were chosen with three real logs in view (Intel, Freiburg 079 and ACES), and are
    checked by `make bench-localization`.
    """

    max_range: float = 40.0
    """Longer returns (m) are not used."""
    max_beams: int = 180
    """How many beams are kept for matching, unless more are configured."""
    quick_beams: int = 48
    """How many are used to compare many poses. At ``MAX_COARSE_COST`` each, their sum must fit a
    byte."""
    min_beams: int = 5
    """A scan with fewer is dropped."""
    sparse_beams: int = 21
    """A scan with no more than these is never wide."""
    full_beams: int = 30
    """A scan with fewer has its breadth capped in proportion."""
    min_breadth: float = 0.1
    """The breadth of the narrowest field of view."""
    information: float = 15_000.0
    """The information in a wide scan (1/m²). Its beams share the map's errors, so they count for
    about 25 independent ones of 4 cm, however many there are."""
    match_reach: float = 5
    """How far (grains) a pose given to ``align_all`` may be from its answer."""


_P = BeamParams()


class Fit(NamedTuple):
    """How well a scan fits the map at some pose; see ``Matcher.judge``."""

    residual: float
    """The mean over beams: 0 for ending on a wall, 1 for ending on nothing, and up to 1 more for
    passing through a wall."""
    through: float
    """The share of beams that passed through a wall and ended on nothing."""


@dataclass(frozen=True, slots=True, eq=False)
class BeamSet:
    """The beams picked from one scan, with the odometry at its time."""

    stamp: float
    odometry: Pose
    beams: Floats
    """N x 4, in the robot's frame: each end point, and the normal of the surface there."""
    sensor: Pose
    breadth: float
    """The scan's weight as evidence: 1 for half a turn or more, less if narrow or sparse."""
    wide: bool
    """Whether the field of view is wide, and enough beams came back."""

    @classmethod
    def of(cls, scan: Scan, odometry: Pose, beams: int = _P.max_beams) -> BeamSet | None:
        """None if the scan has too few returns."""
        points = np.ascontiguousarray(scan.points, np.float32)
        sensor, limit = scan.mount, max(beams, _P.max_beams)
        found = _match.beams_of(points, sensor.x, sensor.y, _P.max_range, limit)
        if len(found) < _P.min_beams:
            return None
        breadth = min(breadth_of(scan), len(found) / _P.full_beams)
        wide = is_wide(scan) and len(found) > _P.sparse_beams
        return cls(scan.stamp, odometry, found, sensor, breadth, wide)

    @property
    def information(self) -> float:
        return _P.information * self.breadth**2

    @property
    def subsample(self) -> Floats:
        """Enough of the beams to compare many poses quickly."""
        count = min(len(self.beams), _P.quick_beams)
        return self.beams[(2 * np.arange(count) + 1) * len(self.beams) // (2 * count)]

    def fit(self, field: LikelihoodField, pose: Pose) -> Fit:
        return Fit(*field.matcher.judge(self.beams, self.sensor, pose))

    def fit_near(self, field: LikelihoodField, belief: Gaussian) -> Fit:
        """The fit at the best pose that the belief allows."""
        pose = np.array([belief.pose])
        self.align_all(field, pose, belief.spread, math.sqrt(belief.covariance[2, 2]))
        return self.fit(field, Pose(*pose[0].tolist()))

    def align_all(
        self,
        field: LikelihoodField,
        poses: Floats,
        slack: float,
        turn_slack: float,
        quick: bool = False,
    ) -> Floats:
        """Align each of N x 3 poses in place, and return the residuals.

        The slacks are the standard deviations (m, rad) of the prior about each pose.
        """
        beams = self.subsample if quick else self.beams
        reach, standoff = _P.match_reach * field.grain, field.resolution / 4
        return field.matcher.align_all(
            beams, self.sensor, poses, slack, turn_slack, self.information, reach, standoff
        )


def breadth_of(scan: Scan) -> float:
    """The field of view as a share of half a turn."""
    if len(scan.angles) < 2:
        return 0.0
    return min(max(field_of_view(scan) / math.pi, _P.min_breadth), 1.0)
