"""Judging from scans whether the pose is still right, and when to search the map."""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._common.geometry import Floats, Pose
from ..._common.ports import Workers
from .beams import BeamSet, Fit
from .field import LikelihoodField
from .gaussian import Gaussian, motion, moved_all
from .search import SearchResult, search


class LossParams(NamedTuple):
    """Tuning of ``LossDetector``. Residuals and through-shares are those of ``Fit``.

    The values were chosen with three real logs in view (Intel, Freiburg 079 and ACES), and are
    checked by `make bench-localization`.
    """

    initial_residual: float = 0.2
    """Where the mean residual starts when the pose is set."""
    smoothing: float = 0.25
    """The weight of a wide scan in the mean fit, and the most for a narrow one."""
    search_residual: float = 0.35
    """A mean residual above this starts searches."""
    lost_residual: float = 0.8
    """A mean residual above this means lost, if beams pass through walls or it lasts."""
    lost_through: float = 0.2
    """The share of beams through walls that clutter cannot explain."""
    lost_travel: float = 8.0
    """Metres that the mean residual may stay so high, with wide scans."""
    keyframe_spacing: float = 0.7
    """Motion (m or rad) between the scans that are kept for a search."""
    keyframes: int = 36
    """How many are kept: about 25 m of travel."""
    first_wait: float = 0.25
    """Seconds between searches while standing. It doubles with each search."""
    max_wait: float = 30.0
    """The most seconds between searches."""
    standing_travel: float = 0.05
    """A robot that has moved less (m or rad) since the last search is standing."""
    gap_growth_tracking: float = 2
    """Keyframe spacings that each search adds to the travel before the next, while there is a
    pose."""
    gap_growth_lost: float = 0.2
    """The same while there is none."""
    max_gap: float = 12.0
    """The most travel (m) between searches."""
    worsening: float = 0.2
    """A rise in the mean residual since the last search that makes the next due at once."""
    refuting_residual: float = 0.3
    """Another place refutes the pose only with a residual below this, and below half the pose's."""
    refuting_lead: float = 0.4
    """It must also lead by this much, summed over the scans."""
    conclusive_residual: float = 0.2
    """Below this residual, it can do so although no beams pass through walls."""


_P = LossParams()


_LANE = "search"


class LossDetector:
    """Averages how well scans fit, and runs global searches on a worker while they fit badly."""

    def __init__(
        self,
        field: LikelihoodField,
        workers: Workers,
        on_result: Callable[[BeamSet, SearchResult], None],
    ) -> None:
        self._field, self._workers, self._on_result = field, workers, on_result
        self._generation = 0
        """Counts resets, so that the result of a search begun before one is dropped."""
        self.reset()

    def reset(self) -> None:
        """The pose has been set afresh: forget the evidence, and any search under way."""
        self._generation += 1
        self._mean_fit = Fit(_P.initial_residual, 0.0)
        self._misfit_travel = 0.0
        self._keyframes: deque[tuple[BeamSet, Fit | None]] = deque(maxlen=_P.keyframes)
        self._searched_with: list[tuple[BeamSet, Fit | None]] = []
        self._last: BeamSet | None = None
        self._found: tuple[Pose, SearchResult] | None = None
        self.reset_backoff()

    def reset_backoff(self) -> None:
        """Make a search due at once, and restart the back-off."""
        self._searches, self._travel, self._searched_at, self._residual_at_search = 0, 0.0, 0.0, 0.0

    @property
    def fits_well(self) -> bool:
        """Whether recent scans fit well enough that no search is needed."""
        return self._mean_fit.residual < _P.search_residual

    @property
    def lost(self) -> bool:
        """Clutter only cuts beams short. Beams that pass through walls show a wrong pose."""
        residual, through = self._mean_fit
        contradicted = residual > _P.lost_residual and through > _P.lost_through
        return contradicted or self._misfit_travel > _P.lost_travel

    def best_guess(self, odometry: Pose) -> Pose | None:
        """The best place of the last search, however many others fitted as well."""
        return self._found[1].pose.compose(self._found[0].to(odometry)) if self._found else None

    def add_scan(self, scan: BeamSet, fit: Fit | None) -> None:
        """Take in a scan. ``fit`` is at the tracked pose, if there is one."""
        moved = motion(self._last.odometry.to(scan.odometry)) if self._last else 0.0
        self._last = scan
        self._travel += moved
        if fit:
            # Narrow scans from one spot repeat the same evidence, so they count by motion.
            rate = _P.smoothing if scan.wide else min(2 * scan.breadth * moved, _P.smoothing)
            pairs = zip(self._mean_fit, fit, strict=True)
            self._mean_fit = mean = Fit(*(old + rate * (new - old) for old, new in pairs))
            unfit = mean.residual > _P.lost_residual
            self._misfit_travel = self._misfit_travel + moved * scan.breadth if unfit else 0.0
            if self.fits_well and fit.residual < _P.search_residual:
                self._keyframes.clear()
                return
            if mean.residual > self._residual_at_search + _P.worsening:
                self._searches = 0
        if self._since_keyframe(scan) > _P.keyframe_spacing:
            self._keyframes.appendleft((scan, fit))

    def search(self, scan: BeamSet, fit: Fit | None, hint: Gaussian | None) -> None:
        """Start a search if one is due. Searches back off while they change nothing."""
        wait = min(_P.first_wait * 2 ** min(self._searches, 10), _P.max_wait)
        growth = _P.gap_growth_tracking if fit else _P.gap_growth_lost
        gap = min(_P.keyframe_spacing * (1 + self._searches * growth), _P.max_gap)
        standing = self._travel < _P.standing_travel and scan.stamp - self._searched_at > wait
        stale = scan.stamp - self._searched_at > _P.max_wait
        due = not self._searches or standing or stale or self._travel > gap
        if not due or self._workers.busy(_LANE):
            return
        self._searches, self._travel = self._searches + 1, 0.0
        self._searched_at, self._residual_at_search = scan.stamp, self._mean_fit.residual
        skip = self._since_keyframe(scan) < _P.keyframe_spacing / 2
        self._searched_with = [(scan, fit), *islice(self._keyframes, skip, None)]
        scans = [keyframe for keyframe, _ in self._searched_with]
        known: Floats = np.empty((0, 3))
        if self._found:
            known = moved_all(self._found[1].poses, self._found[0].to(scan.odometry))
        field, started = self._field, self._generation

        def finish(job: Future[SearchResult | None]) -> None:
            if started == self._generation and (result := job.result()):
                self._found = scan.odometry, result
                self._on_result(scan, result)

        self._workers.submit(_LANE, lambda: search(field, scans, known, hint), finish)

    def refuted_by(self, result: SearchResult) -> bool:
        """Whether another place explains the scans so much better that the pose must be wrong."""
        fits = [fit for _, fit in self._searched_with[: result.scans] if fit]
        if not fits:
            return False
        residual, through = np.mean(fits, axis=0).tolist()
        better = result.residual < min(0.5 * residual, _P.refuting_residual)
        clearly = (residual - result.residual) * result.weight > _P.refuting_lead
        if not self._searched_with[0][0].wide:
            return better and clearly and through > _P.lost_through and result.weight > 1
        corroborated = result.certain or residual > _P.lost_residual
        conclusive = result.residual < _P.conclusive_residual and corroborated
        return better and clearly and (conclusive or through > _P.lost_through)

    def _since_keyframe(self, scan: BeamSet) -> float:
        """The motion (m or rad) since the newest keyframe."""
        keyframes = self._keyframes
        return motion(keyframes[0][0].odometry.to(scan.odometry)) if keyframes else math.inf
