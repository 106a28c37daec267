"""Deciding when fixes that contradict the estimate are to be believed instead of it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..._common.geometry import Pose
from .beams import Fit
from .gaussian import GATE, Gaussian, variances

_MEMORY = 30.0
_MOST_SOURCES = 64
_SLACK = variances(0.05, 0.05)
_INSISTENCE = 0.4
_FRESH = 1.5
_LONG_WAY = 3.0
_TIE = 0.15


class CandidateFix(NamedTuple):
    stamp: float
    odometry: Pose
    belief: Gaussian
    source: str
    standing: bool
    """Whether odometry had been still for a while."""


class Comparison(NamedTuple):
    """How the latest scan fits at the estimate, and where a claim puts it."""

    ours: Fit
    theirs: Fit
    wide: bool


@dataclass(slots=True)
class _Dissent:
    """One source's unbroken run of claims that agree with each other but not with the estimate."""

    first: CandidateFix
    last: CandidateFix
    sudden: bool
    """It began while the robot stood, or just after the same source had agreed."""
    count: int = 1


class FixArbiter:
    def __init__(self, noise: float) -> None:
        self._noise = noise
        self.vouched: CandidateFix | None = None
        """The latest fix that agreed with the estimate."""
        self._dissent: dict[str, _Dissent] = {}
        self._assent: dict[str, float] = {}

    def restart(self, candidate: CandidateFix | None) -> None:
        self._dissent.clear()
        self._assent.clear()
        self.vouched = None
        if candidate:
            self.agreed(candidate)

    def agreed(self, candidate: CandidateFix) -> None:
        if not self.vouched or self.vouched.stamp < candidate.stamp:
            self.vouched = candidate
        self._assent[candidate.source] = max(
            candidate.stamp, self._assent.pop(candidate.source, -math.inf)
        )
        if (run := self._dissent.get(candidate.source)) and run.last.stamp < candidate.stamp:
            del self._dissent[candidate.source]
        if len(self._assent) > _MOST_SOURCES:
            del self._assent[next(iter(self._assent))]

    def overrule(self, candidate: CandidateFix, scan: Comparison | None) -> bool:
        """Note a claim that contradicts the estimate, and say whether to believe it instead."""
        self._disagreed(candidate)
        if scan is None:
            return self._corroborated(candidate) or self._insistent(candidate)
        ours, theirs, wide = scan
        gain = ours.residual - theirs.residual
        if gain > 0.25 and theirs.residual < 0.5 and (wide or ours.through > 0.15):
            return True
        if wide and ours.residual < 0.3:
            return gain > -_TIE and self._corroborated(candidate)
        # There is too little of the scan to trust, or the building has changed.
        return self._corroborated(candidate) or (gain > -_TIE and self._insistent(candidate))

    def _disagreed(self, candidate: CandidateFix) -> None:
        run = self._dissent.pop(candidate.source, None)
        if run and self._alike(run.last, candidate):
            run.last, run.count = max(run.last, candidate, key=lambda c: c.stamp), run.count + 1
        else:
            turned = candidate.stamp - self._assent.get(candidate.source, -math.inf) < _FRESH
            still = bool(run and run.sudden and candidate.stamp - run.last.stamp < _FRESH)
            run = _Dissent(candidate, candidate, candidate.standing or turned or still)
        self._dissent[candidate.source] = run
        if len(self._dissent) > _MOST_SOURCES:
            del self._dissent[next(iter(self._dissent))]

    def _corroborated(self, candidate: CandidateFix) -> bool:
        """Whether a second source has said the same, since any fix last backed the estimate."""
        since = max(candidate.stamp - _MEMORY, self._backed() + _INSISTENCE / 2)
        return candidate.stamp > since and any(
            source != candidate.source
            and run.last.stamp > since
            and self._alike(run.last, candidate)
            for source, run in self._dissent.items()
        )

    def _insistent(self, candidate: CandidateFix) -> bool:
        """Whether this source alone outweighs odometry.

        A robot that drives up to a misplaced landmark hears one new witness, for a short way.
        Anything else is better explained by the robot having been moved.
        """
        run = self._dissent[candidate.source]
        unopposed = run.last.stamp - max(run.first.stamp, self._backed())
        lasting = run.first.odometry.distance(run.last.odometry) > _LONG_WAY
        opposed = self._backed() > run.first.stamp + _FRESH
        return (
            run.count >= 3 and unopposed > _INSISTENCE and not opposed and (run.sudden or lasting)
        )

    def _backed(self) -> float:
        return max(self._assent.values(), default=-math.inf)

    def _alike(self, a: CandidateFix, b: CandidateFix) -> bool:
        carried = a.belief.moved(a.odometry.to(b.odometry), self._noise)
        return (
            carried.widened(b.belief.covariance + _SLACK).mahalanobis_squared(b.belief.pose) < GATE
        )
