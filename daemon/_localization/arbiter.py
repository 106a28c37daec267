"""Deciding when fixes that contradict the estimate are to be believed instead of it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..._common.geometry import Pose
from .beams import Fit
from .gaussian import GATE, Belief, variances

_MEMORY = 30.0
_MOST_SOURCES = 64
_SLACK = variances(0.05, 0.05)
_INSISTENCE = 0.4
_FRESH = 1.5
_LONG_WAY = 3.0
_TIE = 0.15


class Claim(NamedTuple):
    stamp: float
    odometry: Pose
    belief: Belief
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

    first: Claim
    last: Claim
    sudden: bool
    """It began while the robot stood, or just after the same source had agreed."""
    count: int = 1


class Witnesses:
    def __init__(self, noise: float) -> None:
        self._noise = noise
        self.vouched: Claim | None = None
        """The latest fix that agreed with the estimate."""
        self._dissent: dict[str, _Dissent] = {}
        self._assent: dict[str, float] = {}

    def restart(self, claim: Claim | None) -> None:
        self._dissent.clear()
        self._assent.clear()
        self.vouched = None
        if claim:
            self.agreed(claim)

    def agreed(self, claim: Claim) -> None:
        if not self.vouched or self.vouched.stamp < claim.stamp:
            self.vouched = claim
        self._assent[claim.source] = max(claim.stamp, self._assent.pop(claim.source, -math.inf))
        if (run := self._dissent.get(claim.source)) and run.last.stamp < claim.stamp:
            del self._dissent[claim.source]
        if len(self._assent) > _MOST_SOURCES:
            del self._assent[next(iter(self._assent))]

    def overrule(self, claim: Claim, scan: Comparison | None) -> bool:
        """Note a claim that contradicts the estimate, and say whether to believe it instead."""
        self._disagreed(claim)
        if scan is None:
            return self._corroborated(claim) or self._insistent(claim)
        ours, theirs, wide = scan
        gain = ours.misfit - theirs.misfit
        if gain > 0.25 and theirs.misfit < 0.5 and (wide or ours.through > 0.15):
            return True
        if wide and ours.misfit < 0.3:
            return gain > -_TIE and self._corroborated(claim)
        # There is too little of the scan to trust, or the building has changed.
        return self._corroborated(claim) or (gain > -_TIE and self._insistent(claim))

    def _disagreed(self, claim: Claim) -> None:
        run = self._dissent.pop(claim.source, None)
        if run and self._alike(run.last, claim):
            run.last, run.count = max(run.last, claim, key=lambda c: c.stamp), run.count + 1
        else:
            turned = claim.stamp - self._assent.get(claim.source, -math.inf) < _FRESH
            still = bool(run and run.sudden and claim.stamp - run.last.stamp < _FRESH)
            run = _Dissent(claim, claim, claim.standing or turned or still)
        self._dissent[claim.source] = run
        if len(self._dissent) > _MOST_SOURCES:
            del self._dissent[next(iter(self._dissent))]

    def _corroborated(self, claim: Claim) -> bool:
        """Whether a second source has said the same, since any fix last backed the estimate."""
        since = max(claim.stamp - _MEMORY, self._backed() + _INSISTENCE / 2)
        return claim.stamp > since and any(
            source != claim.source and run.last.stamp > since and self._alike(run.last, claim)
            for source, run in self._dissent.items()
        )

    def _insistent(self, claim: Claim) -> bool:
        """Whether this source alone outweighs odometry.

        A robot that drives up to a misplaced landmark hears one new witness, for a short way.
        Anything else is better explained by the robot having been moved.
        """
        run = self._dissent[claim.source]
        unopposed = run.last.stamp - max(run.first.stamp, self._backed())
        lasting = run.first.odometry.distance(run.last.odometry) > _LONG_WAY
        opposed = self._backed() > run.first.stamp + _FRESH
        return (
            run.count >= 3 and unopposed > _INSISTENCE and not opposed and (run.sudden or lasting)
        )

    def _backed(self) -> float:
        return max(self._assent.values(), default=-math.inf)

    def _alike(self, a: Claim, b: Claim) -> bool:
        carried = a.belief.moved(a.odometry.to(b.odometry), self._noise)
        return carried.widened(b.belief.covariance + _SLACK).surprise(b.belief.pose) < GATE
