"""Localisation on a map, from scans, odometry and fixes. It never holds up the control loop."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._common.geometry import Floats, Pose
from ..._common.ports import Workers
from ..._protocol.rides import MapFrame
from ..._protocol.robot import Level, Status
from ...drivers._readings import Odometry, Scan
from .._config.localization import LocalizationSettings
from .._core.evidence import Estimate, Fix, FixKind, Verdict
from .._core.track import OdometryTrack
from .arbiter import CandidateFix, FitComparison, FixArbiter
from .beams import BeamSet, Fit
from .ekf import MAX_DELAY, DelayedEkf
from .field import LikelihoodField
from .gaussian import GATE, Gaussian, Measurement, motion, variances
from .loss import LossDetector
from .search import SearchResult, same_place
from .selector import ScanSelector
from .tracker import PoseTracker


class FusionParams(NamedTuple):
    """How fixes and scans are combined. Chosen by judgement, and checked by the landmark, iGPS and
    localisation benchmarks. Covariances are given as deviations of position (m) and yaw (rad)."""

    found: Floats = variances(0.15, 0.05)
    """Of a pose that the global search has found."""
    fix_slack: Floats = variances(0.04, 0.03)
    """What a landmark's placing or a camera's calibration may be out by without being wrong."""
    fix_floor: Floats = variances(0.02, 0.02)
    """Added to every fix, as no source knows the map's own errors."""
    vague: float = 0.5
    """From a fix that is less sure than this (m), a scan match may settle on the wrong walls."""
    worst_fit: Fit = Fit(0.7, 0.3)
    """A scan that fits worse than this in both measures rules a fix out."""
    standing_time: float = 1.0
    standing_motion: float = 0.01
    """A robot that has moved less (m or rad) in so many seconds is standing."""
    stride: float = 0.2
    """Without scans, odometry's noise is added in steps of this (m or rad)."""
    scan_life: float = 2.0
    """Seconds after which the latest scan no longer counts."""


_P = FusionParams()
_CLOCK_SLACK = 0.5
"""Seconds by which a fix may seem to lie in the future, as others' clocks are only estimated."""
_MOST_SOURCES = 64
"""Sources fused between two scans. It bounds the work that a flood of fixes can cause."""


class ScanLocalizer:
    """The particle filter and scan matcher, an EKF for fixes, and a search when it is lost."""

    def __init__(
        self,
        settings: LocalizationSettings,
        track: OdometryTrack,
        workers: Workers,
        clock: Callable[[], float],
        seed: int,
        report: Callable[[str, str, Level], None],
    ) -> None:
        self._settings, self._track, self._workers = settings, track, workers
        self._clock, self._seed, self._report = clock, seed % 2**64, report
        self._loss: LossDetector | None = None
        self.switch_map(None, None)

    def switch_map(self, frame: MapFrame | None, field: LikelihoodField | None) -> None:
        """The pose is then unknown, until a fix gives it or the search finds it."""
        self.frame, self.status = frame, Status.UNKNOWN
        self._bias = variances(0.0, 0.0)
        """The error that repeated evidence shares, and so cannot average away."""
        self._selector = ScanSelector()
        self._arbiter = FixArbiter(self._settings.odometry_noise)
        self._ekf: DelayedEkf | None = None
        self._hint: DelayedEkf | None = None
        self._early: Fix | None = None
        """A reset or hint that came before any odometry."""
        self._sweep: BeamSet | None = None
        self._fused: set[str] = set()
        """The sources whose fixes have been fused since the last scan."""
        self._cached: tuple[Odometry, Estimate] | None = None
        self.update_map(field)

    def update_map(self, field: LikelihoodField | None) -> None:
        """Take a new version of the map, in the same frame. The pose is kept."""
        self.abandon_search()
        self._field = field
        self._tracker = PoseTracker(field, self._settings, self._seed) if field else None
        self._loss = LossDetector(field, self._workers, self._on_found) if field else None
        if self._tracker and (ekf := self._ekf):
            self._tracker.restart(ekf.odometry, ekf.at(math.inf, ekf.odometry))

    @property
    def estimate(self) -> Estimate | None:
        """At the latest odometry. While lost it is dead reckoning from the last known pose."""
        self._catch_up()
        latest = self._track.latest
        if latest is None or self._ekf is None:
            if (early := self._early) and early.kind is FixKind.RESET:
                return Estimate(early.stamp, early.pose, early.covariance, self.frame)
            return None
        if not self._cached or self._cached[0] is not latest:
            pose, covariance = self._ekf.at(math.inf, latest.pose)
            self._cached = latest, Estimate(latest.stamp, pose, covariance + self._bias, self.frame)
        return self._cached[1]

    def pose_at(self, stamp: float) -> Pose | None:
        self._catch_up()
        odometry = self._track.at(stamp)
        return self._ekf.pose_at(stamp, odometry) if self._ekf and odometry else None

    def abandon_search(self) -> None:
        if self._loss:
            self._loss.reset()

    def guess_at(self, stamp: float) -> Pose | None:
        """Like ``pose_at``, but while not tracking the likeliest place. Not to be driven by."""
        odometry = self._track.at(stamp)
        if self.status != Status.TRACKING and self._loss and odometry:
            return self._loss.best_guess(odometry) or self.pose_at(stamp)
        return self.pose_at(stamp)

    def tick(self, judge: bool = True) -> None:
        """Follow odometry while there are no scans. Only with ``judge`` can that end in loss."""
        self._catch_up()
        latest, ekf = self._track.latest, self._ekf
        if not latest or not ekf or motion(ekf.odometry.to(latest.pose)) < _P.stride:
            return
        if self.status == Status.TRACKING and self._recent_sweep():
            return
        ekf.add(latest.stamp, latest.pose)
        if judge and self._adrift(ekf):
            self._lose("it has gone too far without a scan or a fix")

    def on_scan(self, scan: Scan) -> None:
        self._catch_up()
        odometry, tracker, loss = self._track.at(scan.stamp), self._tracker, self._loss
        if not odometry or not tracker or not loss:
            return
        novelty = self._selector.select(scan, odometry, while_standing=not loss.fits_well)
        sweep = novelty and BeamSet.of(scan, odometry, self._settings.beams)
        if not novelty or not sweep:
            return
        self._sweep = sweep
        if self.status != Status.TRACKING or not self._ekf:
            loss.add_scan(sweep, None)
            if self._settings.recovery or self.status == Status.UNKNOWN:
                hint = self._hint.at(math.inf, odometry) if self._hint else None
                loss.search(sweep, None, hint)
        elif novelty.worth_update:
            fit = tracker.update(sweep, self._ekf, novelty.shifted, self._arbiter.last_agreed)
            self._cached, self._bias = None, tracker.map_covariance
            self._fused.clear()
            loss.add_scan(sweep, fit)
            if loss.lost or (not loss.fits_well and self._adrift(self._ekf)):
                self._lose("its scans do not fit the map")
                # It may be the map that is wrong here, and right again further on.
                self._hint = self._ekf
            elif not loss.fits_well and self._settings.recovery:
                loss.search(sweep, fit, None)

    def apply(self, fix: Fix, then: Callable[[Verdict], None] = lambda _: None) -> None:
        """``then`` is told at once what became of it."""
        self._catch_up()
        belief = Gaussian.checked(fix.pose, fix.covariance)
        if not belief or fix.frame not in (None, self.frame and self.frame.map):
            then(Verdict.UNUSABLE)
        elif fix.kind is FixKind.MEASUREMENT:
            then(self._weigh(fix, belief))
        else:
            self._restart_from(fix, belief)
            then(Verdict.RESET if fix.kind is FixKind.RESET else Verdict.UNUSABLE)

    def _restart_from(self, fix: Fix, belief: Gaussian) -> None:
        self.status = Status.TRACKING if fix.kind is FixKind.RESET else Status.UNKNOWN
        if (latest := self._track.latest) is None:
            self._early = fix
            return
        odometry = fix.odometry or self._track.at(fix.stamp) or latest.pose
        if fix.kind is FixKind.RESET:
            self._start(fix.stamp, odometry, belief)
        else:
            self._ekf = None
            self._suggest(fix.stamp, odometry, belief)
            self.abandon_search()

    def _weigh(self, fix: Fix, belief: Gaussian) -> Verdict:
        timely = -_CLOCK_SLACK < self._clock() - fix.stamp < MAX_DELAY
        if not timely or not (odometry := fix.odometry or self._track.at(fix.stamp)):
            return Verdict.UNUSABLE
        before = self._track.at(fix.stamp - _P.standing_time)
        standing = before is not None and motion(before.to(odometry)) < _P.standing_motion
        candidate = CandidateFix(fix.stamp, odometry, belief, fix.source, standing)
        ekf = self._ekf
        if self.status != Status.TRACKING or not ekf:
            return self._adopt(candidate)
        expected = ekf.at(fix.stamp, odometry)
        if expected.widened(belief.covariance + _P.fix_slack).mahalanobis_squared(fix.pose) < GATE:
            self._arbiter.note_agreement(candidate)
            self._fuse(candidate, ekf, expected)
            return Verdict.APPLIED
        if fix.stamp < ekf.start:
            return Verdict.UNUSABLE
        if not self._arbiter.should_reset(candidate, self._compare(candidate, ekf)):
            return Verdict.REJECTED
        verdict = self._adopt(candidate)
        if verdict == Verdict.RESET:
            text = f"{fix.source} showed the pose to be wrong. The robot is at {_text(fix.pose)}."
            self._report("relocalized", text, "warning")
        return verdict

    def _fuse(self, candidate: CandidateFix, ekf: DelayedEkf, expected: Gaussian) -> None:
        belief, sweep = candidate.belief, self._recent_sweep()
        if sweep and self._tracker and self._loss:
            # Fixes from one source share their errors, so only one is fused between two scans.
            # None is fused where a wide scan fits and already gives a surer pose.
            belief = belief.widened(_P.fix_floor)
            known = sweep.wide and self._loss.fits_well and expected.spread < belief.spread
            if known or candidate.source in self._fused or len(self._fused) > _MOST_SOURCES:
                return
            self._fused.add(candidate.source)
            self._tracker.weigh(candidate.odometry, belief)
        else:
            self._bias = belief.covariance
        measurement = Measurement(belief.pose, np.linalg.inv(belief.covariance))
        ekf.add(candidate.stamp, candidate.odometry, measurement)
        self._cached = None

    def _compare(self, candidate: CandidateFix, ekf: DelayedEkf) -> FitComparison | None:
        sweep, theirs = self._recent_sweep(), self._fit_of(candidate)
        if not sweep or not theirs or not self._field:
            return None
        ours = sweep.fit(self._field, ekf.pose_at(sweep.stamp, sweep.odometry))
        return FitComparison(ours, theirs, sweep.wide)

    def _fit_of(self, candidate: CandidateFix) -> Fit | None:
        """How the latest scan fits where a fix puts it."""
        sweep = self._recent_sweep()
        if not sweep or not self._field:
            return None
        belief = candidate.belief.moved(candidate.odometry.to(sweep.odometry), 1)
        return sweep.fit_near(self._field, belief.widened(_P.fix_slack))

    def _adopt(self, candidate: CandidateFix) -> Verdict:
        """Start afresh from a fix, unless it is too vague or the scan rules it out."""
        fit = self._fit_of(candidate)
        if candidate.belief.spread > (_P.vague if fit else self._settings.max_uncertainty):
            self._suggest(candidate.stamp, candidate.odometry, candidate.belief)
            return Verdict.UNUSABLE
        if fit and fit.residual > _P.worst_fit.residual and fit.through > _P.worst_fit.through:
            return Verdict.REJECTED
        if self.status != Status.TRACKING:
            text = f"{candidate.source} puts the robot at {_text(candidate.belief.pose)}."
            self._report("localized", text, "info")
        self._start(
            candidate.stamp,
            candidate.odometry,
            candidate.belief.widened(_P.fix_floor),
            candidate,
        )
        return Verdict.RESET

    def _on_found(self, sweep: BeamSet, found: SearchResult) -> None:
        if not self._loss:
            return
        if self.status == Status.TRACKING and self._ekf:
            ours = self._ekf.pose_at(sweep.stamp, sweep.odometry)
            if same_place(ours, found.pose) or not self._loss.refuted_by(found):
                return
            self._lose("its scans fit another place far better")
        elif found.certain:
            self._report("localized", f"The robot found itself at {_text(found.pose)}.", "info")
            self._start(sweep.stamp, sweep.odometry, Gaussian(found.pose, _P.found))

    def _start(
        self, stamp: float, odometry: Pose, belief: Gaussian, candidate: CandidateFix | None = None
    ) -> None:
        self._ekf = DelayedEkf(stamp, odometry, belief, self._settings.odometry_noise)
        self.status, self._hint, self._cached = Status.TRACKING, None, None
        self._arbiter.restart(candidate)
        self._selector.force_updates()
        if self._tracker and self._loss:
            self._tracker.restart(odometry, belief)
            self._loss.reset()

    def _suggest(self, stamp: float, odometry: Pose, belief: Gaussian) -> None:
        if self._loss and not self._hint:
            self._loss.reset_backoff()
        self._hint = DelayedEkf(stamp, odometry, belief, self._settings.odometry_noise)

    def _lose(self, why: str) -> None:
        if self.status == Status.TRACKING:
            self.status = Status.LOST
            self._report("lost", f"The robot is lost: {why}.", "alarm")
            if self._loss:
                self._loss.reset_backoff()

    def _adrift(self, ekf: DelayedEkf) -> bool:
        return ekf.at(math.inf, ekf.odometry).spread > self._settings.max_uncertainty

    def _recent_sweep(self) -> BeamSet | None:
        sweep = self._sweep
        return sweep if sweep and self._clock() - sweep.stamp < _P.scan_life else None

    def _catch_up(self) -> None:
        if self._early and self._track.latest:
            early, self._early = self._early, None
            self.apply(early)


def _text(pose: Pose) -> str:
    return f"({pose.x:.2f}, {pose.y:.2f}), heading {math.degrees(pose.yaw):.0f} degrees"
