"""Deciding when fixes that contradict the estimate should replace it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..._common.bounded import BoundedDict
from ..._common.geometry import Floats, Pose
from .beams import Fit
from .gaussian import GATE, Gaussian, variances


class FixArbiterParams(NamedTuple):
    """Tuning of ``FixArbiter``. Residuals and through-shares are those of ``Fit``.

    The values were chosen by judgement, and are checked by `make bench-landmarks`.
    """

    slack: Floats = variances(0.05, 0.05)
    """Added (m², rad²) when two fixes are compared, for errors in how their sources were placed."""
    memory: float = 30.0
    """Seconds for which one source's fix can corroborate another's."""
    recent: float = 1.5
    """Fixes less than this apart (s) follow on from one another."""
    min_count: int = 3
    """How many consistent fixes one source needs to overrule the estimate alone."""
    min_duration: float = 0.4
    """Seconds that they must span, with no fix agreeing with the estimate."""
    min_travel: float = 3.0
    """Metres that they must span, unless the disagreement began suddenly."""
    decisive_gain: float = 0.25
    """A fix wins at once if the scan's residual is this much lower there than at the estimate."""
    decisive_residual: float = 0.5
    """The residual there must also be below this."""
    decisive_through: float = 0.15
    """With a narrow scan, this share of beams must also pass through walls at the estimate."""
    good_residual: float = 0.3
    """A wide scan that fits the estimate better than this outweighs any single source."""
    tie: float = 0.15
    """A residual that is higher by less than this does not count against a fix."""


_P = FixArbiterParams()


_MAX_SOURCES = 64
"""Sources remembered. Every landmark is one, so the tables need a bound."""


class CandidateFix(NamedTuple):
    """A fix that is well formed, with the odometry at its time."""

    stamp: float
    odometry: Pose
    belief: Gaussian
    source: str
    standing: bool
    """Whether odometry had been still for a while."""


class FitComparison(NamedTuple):
    """How the latest scan fits at the estimate (``ours``) and at a fix (``theirs``)."""

    ours: Fit
    theirs: Fit
    wide: bool


@dataclass(slots=True)
class _Disagreement:
    """One source's unbroken run of fixes that agree with each other but not with the estimate."""

    first: CandidateFix
    last: CandidateFix
    sudden: bool
    """It began while the robot stood, or just after the same source had agreed."""
    count: int = 1


class FixArbiter:
    """Keeps each source's record of agreement, to tell a wrong fix from a wrong estimate."""

    def __init__(self, noise: float) -> None:
        self._noise = noise
        self.last_agreed: CandidateFix | None = None
        """The latest fix that agreed with the estimate."""
        self._runs = BoundedDict[str, _Disagreement](_MAX_SOURCES)
        self._agreed_at = BoundedDict[str, float](_MAX_SOURCES)

    def restart(self, fix: CandidateFix | None) -> None:
        """The estimate has been set afresh, from this fix if one is given."""
        self._runs.clear()
        self._agreed_at.clear()
        self.last_agreed = None
        if fix:
            self.note_agreement(fix)

    def note_agreement(self, fix: CandidateFix) -> None:
        """Note a fix that agrees with the estimate."""
        if not self.last_agreed or self.last_agreed.stamp < fix.stamp:
            self.last_agreed = fix
        before = self._agreed_at.get(fix.source, -math.inf)
        self._agreed_at[fix.source] = max(fix.stamp, before)
        if (run := self._runs.get(fix.source)) and run.last.stamp < fix.stamp:
            del self._runs[fix.source]

    def should_reset(self, fix: CandidateFix, scan: FitComparison | None) -> bool:
        """Note a fix that contradicts the estimate, and say whether to believe it instead."""
        self._note_disagreement(fix)
        if scan is None:
            return self._corroborated(fix) or self._persistent(fix)
        ours, theirs, wide = scan
        gain = ours.residual - theirs.residual
        decisive = gain > _P.decisive_gain and theirs.residual < _P.decisive_residual
        if decisive and (wide or ours.through > _P.decisive_through):
            return True
        if wide and ours.residual < _P.good_residual:
            return gain > -_P.tie and self._corroborated(fix)
        # There is too little of the scan to trust, or the building has changed.
        return self._corroborated(fix) or (gain > -_P.tie and self._persistent(fix))

    def _note_disagreement(self, fix: CandidateFix) -> None:
        run = self._runs.get(fix.source)
        if run and self._consistent(run.last, fix):
            run.last, run.count = max(run.last, fix, key=lambda c: c.stamp), run.count + 1
        else:
            just_agreed = fix.stamp - self._agreed_at.get(fix.source, -math.inf) < _P.recent
            continued = bool(run and run.sudden and fix.stamp - run.last.stamp < _P.recent)
            run = _Disagreement(fix, fix, fix.standing or just_agreed or continued)
        self._runs[fix.source] = run

    def _corroborated(self, fix: CandidateFix) -> bool:
        """Whether a second source has said the same since any fix last agreed with the estimate."""
        since = max(fix.stamp - _P.memory, self._last_agreement() + _P.min_duration / 2)
        return fix.stamp > since and any(
            source != fix.source and run.last.stamp > since and self._consistent(run.last, fix)
            for source, run in self._runs.items()
        )

    def _persistent(self, fix: CandidateFix) -> bool:
        """Whether this source alone outweighs odometry.

        A misplaced landmark shows as a new source that disagrees for a short way, as the robot
        drives past. Any other disagreement is better explained by the robot having been moved.
        """
        run = self._runs[fix.source]
        unopposed = run.last.stamp - max(run.first.stamp, self._last_agreement())
        lasting = run.first.odometry.distance(run.last.odometry) > _P.min_travel
        opposed = self._last_agreement() > run.first.stamp + _P.recent
        repeated = run.count >= _P.min_count and unopposed > _P.min_duration
        return repeated and not opposed and (run.sudden or lasting)

    def _last_agreement(self) -> float:
        return max(self._agreed_at.values(), default=-math.inf)

    def _consistent(self, a: CandidateFix, b: CandidateFix) -> bool:
        carried = a.belief.moved(a.odometry.to(b.odometry), self._noise)
        widened = carried.widened(b.belief.covariance + _P.slack)
        return widened.mahalanobis_squared(b.belief.pose) < GATE
