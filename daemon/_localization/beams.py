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

_MOST_BEAMS = 180
_FEWEST_BEAMS = 5
_FEW_BEAMS = 48
_REACH = 40.0
_STRENGTH = 15_000.0
"""The information in a wide scan (1/m²). Its beams share the map's errors, so they count for
about 25 independent ones of 4 cm, however many there are."""


class Fit(NamedTuple):
    """How a scan sits on the map; see ``Matcher.judge``."""

    residual: float
    through: float


@dataclass(frozen=True, slots=True, eq=False)
class BeamSet:
    stamp: float
    odometry: Pose
    beams: Floats
    eye: Pose
    breadth: float
    """How much it can tell: 1 for half a turn or more, less for a narrow or sparse scan."""
    wide: bool
    """Whether its view is wide, and has enough beams to show that."""

    @classmethod
    def of(cls, scan: Scan, odometry: Pose, beams: int = _MOST_BEAMS) -> BeamSet | None:
        """None if the scan shows next to nothing."""
        points = np.ascontiguousarray(scan.points, np.float32)
        found = _match.beams_of(points, scan.mount.x, scan.mount.y, _REACH, max(beams, _MOST_BEAMS))
        if len(found) < _FEWEST_BEAMS:
            return None
        breadth = min(breadth_of(scan), len(found) / 30)
        return cls(
            scan.stamp, odometry, found, scan.mount, breadth, is_wide(scan) and len(found) > 21
        )

    @property
    def strength(self) -> float:
        return _STRENGTH * self.breadth**2

    @property
    def few(self) -> Floats:
        """Enough of the beams to compare many poses quickly."""
        count = min(len(self.beams), _FEW_BEAMS)
        return self.beams[(2 * np.arange(count) + 1) * len(self.beams) // (2 * count)]

    def fit(self, field: LikelihoodField, pose: Pose) -> Fit:
        return Fit(*field.matcher.judge(self.beams, self.eye, pose))

    def fit_near(self, field: LikelihoodField, belief: Gaussian) -> Fit:
        """At the best pose that the belief allows."""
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
        """Move each of N x 3 poses to where the scan fits best near it. Returns the misfits."""
        beams, reach = self.few if quick else self.beams, 5 * field.grain
        return field.matcher.align_all(
            beams, self.eye, poses, slack, turn_slack, self.strength, reach, field.resolution / 4
        )


def breadth_of(scan: Scan) -> float:
    if len(scan.angles) < 2:
        return 0.0
    return min(max(field_of_view(scan) / math.pi, 0.1), 1.0)
