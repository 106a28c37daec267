"""Judging from scans whether the pose is still right, and when to search the map."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from itertools import islice

import numpy as np

from ..._common.geometry import Floats, Pose
from ..._common.ports import Workers
from .beams import BeamSet, Fit
from .field import LikelihoodField
from .gaussian import Gaussian, motion, moved_all
from .search import SearchResult, search

LANE = "search"

_KEY_SPACING = 0.7
_KEYS = 36
_DOUBTFUL = 0.35
_UNFIT = 0.8
_THROUGH = 0.2
_BLIND_TRAVEL = 8.0
_LONGEST_WAIT = 30.0
_LONGEST_GAP = 12.0


class LossDetector:
    def __init__(
        self,
        field: LikelihoodField,
        workers: Workers,
        then: Callable[[BeamSet, SearchResult], None],
    ) -> None:
        self._field, self._workers, self._then = field, workers, then
        self._round = 0
        self.reset()

    def reset(self) -> None:
        """The pose has been set afresh: forget the evidence, and any search under way."""
        self._round += 1
        self._level = Fit(0.2, 0.0)
        self._blind = 0.0
        self._keys: deque[tuple[BeamSet, Fit | None]] = deque(maxlen=_KEYS)
        self._judged: list[tuple[BeamSet, Fit | None]] = []
        self._last: BeamSet | None = None
        self._found: tuple[Pose, SearchResult] | None = None
        self.hurry()

    def hurry(self) -> None:
        self._searches, self._travel, self._searched, self._level_then = 0, 0.0, 0.0, 0.0

    @property
    def content(self) -> bool:
        return self._level.residual < _DOUBTFUL

    @property
    def lost(self) -> bool:
        """Clutter only cuts beams short. Beams that pass through walls show a wrong pose."""
        residual, through = self._level
        return (residual > _UNFIT and through > _THROUGH) or self._blind > _BLIND_TRAVEL

    def guess(self, odometry: Pose) -> Pose | None:
        """The best place of the last search, however many others fitted as well."""
        return self._found[1].pose.compose(self._found[0].to(odometry)) if self._found else None

    def note(self, sweep: BeamSet, fit: Fit | None) -> None:
        """``fit`` is at the tracked pose, if there is one."""
        moved = motion(self._last.odometry.to(sweep.odometry)) if self._last else 0.0
        self._last = sweep
        self._travel += moved
        if fit:
            # A narrow view from one spot says the same thing, however often it is repeated.
            rate = 0.25 if sweep.wide else min(2 * sweep.breadth * moved, 0.25)
            (residual, through), level = fit, self._level
            self._level = level = Fit(
                level.residual + rate * (residual - level.residual),
                level.through + rate * (through - level.through),
            )
            self._blind = self._blind + moved * sweep.breadth if level.residual > _UNFIT else 0.0
            if self.content and residual < _DOUBTFUL:
                self._keys.clear()
                return
            if level.residual > self._level_then + 0.2:
                self._searches = 0
        if not self._keys or _apart(self._keys[0][0], sweep) > _KEY_SPACING:
            self._keys.appendleft((sweep, fit))

    def search(self, sweep: BeamSet, fit: Fit | None, hint: Gaussian | None) -> None:
        """Start a search if one is due. They grow rarer while they change nothing."""
        wait = min(0.25 * 2 ** min(self._searches, 10), _LONGEST_WAIT)
        gap = min(_KEY_SPACING * (1 + self._searches * (2 if fit else 0.2)), _LONGEST_GAP)
        standing = self._travel < 0.05 and sweep.stamp - self._searched > wait
        stale = sweep.stamp - self._searched > _LONGEST_WAIT
        due = not self._searches or standing or stale or self._travel > gap
        if not due or self._workers.busy(LANE):
            return
        self._searches, self._travel = self._searches + 1, 0.0
        self._searched, self._level_then = sweep.stamp, self._level.residual
        skip = bool(self._keys) and _apart(self._keys[0][0], sweep) < _KEY_SPACING / 2
        self._judged = [(sweep, fit), *islice(self._keys, skip, None)]
        sweeps = [key for key, _ in self._judged]
        known: Floats = np.empty((0, 3))
        if self._found:
            known = moved_all(self._found[1].poses, self._found[0].to(sweep.odometry))
        field, started = self._field, self._round

        def finish(job: Future[SearchResult | None]) -> None:
            if started == self._round and (finding := job.result()):
                self._found = sweep.odometry, finding
                self._then(sweep, finding)

        self._workers.submit(LANE, lambda: search(field, sweeps, known, hint), finish)

    def refuted_by(self, finding: SearchResult) -> bool:
        """Whether another place explains the scans so much better that the pose must be wrong."""
        fits = [fit for _, fit in self._judged[: finding.scans] if fit]
        if not fits:
            return False
        residual, through = np.mean(fits, axis=0).tolist()
        better = finding.residual < min(0.5 * residual, 0.3)
        clearly = (residual - finding.residual) * finding.weight > 0.4
        if not self._judged[0][0].wide:
            return better and clearly and through > _THROUGH and finding.weight > 1
        beyond_doubt = finding.residual < 0.2 and (finding.certain or residual > _UNFIT)
        return better and clearly and (beyond_doubt or through > _THROUGH)


def _apart(a: BeamSet, b: BeamSet) -> float:
    return motion(a.odometry.to(b.odometry))
