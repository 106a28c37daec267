"""The robot's knowledge of where it is. Used on the control loop, which it never holds up."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._common.geometry import Pose
from ..._common.ports import Workers
from ..._protocol.robot import Status
from ...drivers._readings import Odometry, Scan
from .._config.localization import LocalizationSettings
from .._core.evidence import Estimate, Fix, Verdict
from .._core.track import OdometryTrack
from .arbiter import CandidateFix, Comparison, FixArbiter
from .beams import BeamSet, Fit
from .ekf import SPAN, DelayedEkf
from .field import LikelihoodField, prepare
from .gaussian import GATE, Gaussian, Measurement, motion, variances
from .loss import LossDetector
from .search import SearchResult, same_place
from .selector import ScanSelector
from .tracker import PoseTracker

__all__ = ["LikelihoodField", "ScanLocalizer", "prepare"]

_FOUND = variances(0.15, 0.05)
_FIX_SLACK = variances(0.04, 0.03)
"""What a landmark's placing or a camera's calibration may be out by without being wrong."""
_FIX_FLOOR = variances(0.02, 0.02)
_VAGUE = 0.5
_STRIDE = 0.2
_SCANS_STALE = 2.0


class ScanLocalizer:
    def __init__(
        self,
        settings: LocalizationSettings,
        track: OdometryTrack,
        workers: Workers,
        clock: Callable[[], float],
        seed: int,
        report: Callable[[str, str, str], None],
    ) -> None:
        self._settings, self._track, self._workers = settings, track, workers
        self._clock, self._seed, self._report = clock, seed % 2**64, report
        self.paused = False
        """While set, scans and fixes are ignored."""
        self.status = Status.UNKNOWN
        self._loss: LossDetector | None = None
        self.use_map(None, None)

    def use_map(self, name: str | None, field: LikelihoodField | None) -> None:
        """Switch maps. The pose is unknown until it is seeded or found."""
        if self._loss:
            self._loss.reset()
        self._map, self._field = name, field
        self._tracker = PoseTracker(field, self._settings, self._seed) if field else None
        self._loss = LossDetector(field, self._workers, self._on_finding) if field else None
        self._bias = variances(0.0, 0.0)
        """The error that repeated evidence shares, and so cannot average away."""
        self._selector = ScanSelector()
        self._arbiter = FixArbiter(self._settings.odometry_noise)
        self._ekf: DelayedEkf | None = None
        self._hint: DelayedEkf | None = None
        self._early: tuple[Estimate, bool] | None = None
        self._sweep: BeamSet | None = None
        self._heard: set[str] = set()
        self._cached: tuple[Odometry, Estimate] | None = None
        self.status = Status.UNKNOWN

    @property
    def estimate(self) -> Estimate | None:
        """At the latest odometry. While lost it is dead reckoning from the last known pose."""
        self._catch_up()
        latest = self._track.latest
        if latest is None or self._ekf is None:
            return self._early[0] if self._early and self._early[1] else None
        if not self._cached or self._cached[0] is not latest:
            pose, covariance = self._ekf.at(math.inf, latest.pose)
            self._cached = latest, Estimate(latest.stamp, pose, covariance + self._bias)
        return self._cached[1]

    def pose_at(self, stamp: float) -> Pose | None:
        self._catch_up()
        odometry = self._track.at(stamp)
        return self._ekf.pose_at(stamp, odometry) if self._ekf and odometry else None

    def guess_at(self, stamp: float) -> Pose | None:
        """Like ``pose_at``, but while not tracking the likeliest place. Not to be driven by."""
        odometry = self._track.at(stamp)
        if self.status != Status.TRACKING and self._loss and odometry:
            return self._loss.guess(odometry) or self.pose_at(stamp)
        return self.pose_at(stamp)

    def seed(self, estimate: Estimate, trusted: bool = True) -> None:
        """Start from a pose. One that is not trusted counts only once scans bear it out."""
        belief = Gaussian.checked(estimate.pose, estimate.covariance)
        if belief is None:
            raise ValueError("a pose must be finite, and its covariance positive")
        if self._track.latest is None:
            self._early = estimate, trusted
            self.status = Status.TRACKING if trusted else Status.UNKNOWN
            return
        self._early = None
        odometry = self._track.at(estimate.stamp) or self._track.latest.pose
        if trusted:
            self._start(estimate.stamp, odometry, belief)
        else:
            self.status, self._ekf = Status.UNKNOWN, None
            self._suggest(estimate.stamp, odometry, belief)
            if self._loss:
                self._loss.reset()

    def tick(self) -> None:
        self._catch_up()
        latest, ekf = self._track.latest, self._ekf
        if not latest or not ekf or motion(ekf.odometry.to(latest.pose)) < _STRIDE:
            return
        if self.status == Status.TRACKING and self._recent_sweep():
            return
        ekf.add(latest.stamp, latest.pose)
        if self._adrift(ekf) and not self.paused:
            self._lose("it has gone too far without a scan or a fix")

    def on_scan(self, scan: Scan) -> None:
        self._catch_up()
        odometry, tracker, loss = self._track.at(scan.stamp), self._tracker, self._loss
        if self.paused or not odometry or not tracker or not loss:
            return
        news = self._selector.news(scan, odometry, eager=not loss.content)
        sweep = news and BeamSet.of(scan, odometry, self._settings.beams)
        if not news or not sweep:
            return
        self._sweep = sweep
        if self.status != Status.TRACKING or not self._ekf:
            loss.note(sweep, None)
            if self._settings.recovery or self.status == Status.UNKNOWN:
                hint = self._hint.at(math.inf, odometry) if self._hint else None
                loss.search(sweep, None, hint)
        elif news.worth_update:
            fit = tracker.update(sweep, self._ekf, news.shifted, self._arbiter.vouched)
            self._cached, self._bias = None, tracker.map_error
            self._heard.clear()
            loss.note(sweep, fit)
            if loss.lost or (not loss.content and self._adrift(self._ekf)):
                self._lose("its scans do not fit the map")
                # It may be the map that is wrong here, and right again further on.
                self._hint = self._ekf
            elif not loss.content and self._settings.recovery:
                loss.search(sweep, fit, None)

    def apply(self, fix: Fix, then: Callable[[Verdict], None] | None = None) -> None:
        """The one way in for position evidence. ``then`` is told what became of it."""
        self._catch_up()
        verdict = self._weigh(fix)
        if then:
            then(verdict)

    def _weigh(self, fix: Fix) -> Verdict:
        timely = -0.5 < self._clock() - fix.stamp < SPAN
        if self.paused or not timely or fix.frame not in (None, self._map):
            return Verdict.UNUSABLE
        belief, odometry = Gaussian.checked(fix.pose, fix.covariance), self._track.at(fix.stamp)
        if not belief or not odometry:
            return Verdict.UNUSABLE
        before = self._track.at(fix.stamp - 1.0)
        standing = before is not None and motion(before.to(odometry)) < 0.01
        candidate = CandidateFix(fix.stamp, odometry, belief, fix.source, standing)
        ekf = self._ekf
        if self.status != Status.TRACKING or not ekf:
            return self._adopt(candidate)
        expected = ekf.at(fix.stamp, odometry)
        if expected.widened(belief.covariance + _FIX_SLACK).mahalanobis_squared(fix.pose) < GATE:
            self._arbiter.agreed(candidate)
            self._fuse(candidate, ekf, expected)
            return Verdict.APPLIED
        if fix.stamp < ekf.start:
            return Verdict.UNUSABLE
        if not self._arbiter.overrule(candidate, self._compare(candidate, ekf)):
            return Verdict.REJECTED
        verdict = self._adopt(candidate)
        if verdict == Verdict.RESET:
            text = f"{fix.source} showed the pose to be wrong. The robot is at {_text(fix.pose)}."
            self._report("relocalized", text, "warning")
        return verdict

    def _fuse(self, candidate: CandidateFix, ekf: DelayedEkf, expected: Gaussian) -> None:
        belief, sweep = candidate.belief, self._recent_sweep()
        if sweep and self._tracker and self._loss:
            # A source's errors repeat, so it gets one say for each scan; and it gets none where
            # a wide scan that fits already knows better.
            belief = belief.widened(_FIX_FLOOR)
            known = sweep.wide and self._loss.content and expected.spread < belief.spread
            if known or candidate.source in self._heard or len(self._heard) > 64:
                return
            self._heard.add(candidate.source)
            self._tracker.weigh(candidate.odometry, belief)
        else:
            self._bias = belief.covariance
        measurement = Measurement(belief.pose, np.linalg.inv(belief.covariance))
        ekf.add(candidate.stamp, candidate.odometry, measurement)
        self._cached = None

    def _compare(self, candidate: CandidateFix, ekf: DelayedEkf) -> Comparison | None:
        sweep, theirs = self._recent_sweep(), self._fit_of(candidate)
        if not sweep or not theirs or not self._field:
            return None
        ours = sweep.fit(self._field, ekf.pose_at(sweep.stamp, sweep.odometry))
        return Comparison(ours, theirs, sweep.wide)

    def _fit_of(self, candidate: CandidateFix) -> Fit | None:
        """How the latest scan fits where a claim puts it."""
        sweep = self._recent_sweep()
        if not sweep or not self._field:
            return None
        belief = candidate.belief.moved(candidate.odometry.to(sweep.odometry), 1)
        return sweep.fit_near(self._field, belief.widened(_FIX_SLACK))

    def _adopt(self, candidate: CandidateFix) -> Verdict:
        """Start afresh from a fix, unless it is too vague or the scan rules it out."""
        fit = self._fit_of(candidate)
        if candidate.belief.spread > (_VAGUE if fit else self._settings.max_uncertainty):
            self._suggest(candidate.stamp, candidate.odometry, candidate.belief)
            return Verdict.UNUSABLE
        if fit and fit.residual > 0.7 and fit.through > 0.3:
            return Verdict.REJECTED
        if self.status != Status.TRACKING:
            text = f"{candidate.source} puts the robot at {_text(candidate.belief.pose)}."
            self._report("localized", text, "info")
        self._start(
            candidate.stamp, candidate.odometry, candidate.belief.widened(_FIX_FLOOR), candidate
        )
        return Verdict.RESET

    def _on_finding(self, sweep: BeamSet, finding: SearchResult) -> None:
        if self.paused or not self._loss:
            return
        if self.status == Status.TRACKING and self._ekf:
            ours = self._ekf.pose_at(sweep.stamp, sweep.odometry)
            if same_place(ours, finding.pose) or not self._loss.refuted_by(finding):
                return
            self._lose("its scans fit another place far better")
        elif finding.certain:
            self._report("localized", f"The robot found itself at {_text(finding.pose)}.", "info")
            self._start(sweep.stamp, sweep.odometry, Gaussian(finding.pose, _FOUND))

    def _start(
        self, stamp: float, odometry: Pose, belief: Gaussian, candidate: CandidateFix | None = None
    ) -> None:
        self._ekf = DelayedEkf(stamp, odometry, belief, self._settings.odometry_noise)
        self.status, self._hint, self._cached = Status.TRACKING, None, None
        self._arbiter.restart(candidate)
        self._selector.refresh()
        if self._tracker and self._loss:
            self._tracker.restart(odometry, belief)
            self._loss.reset()

    def _suggest(self, stamp: float, odometry: Pose, belief: Gaussian) -> None:
        if self._loss and not self._hint:
            self._loss.hurry()
        self._hint = DelayedEkf(stamp, odometry, belief, self._settings.odometry_noise)

    def _lose(self, why: str) -> None:
        if self.status == Status.TRACKING:
            self.status = Status.LOST
            self._report("lost", f"The robot is lost: {why}.", "alarm")
            if self._loss:
                self._loss.hurry()

    def _adrift(self, ekf: DelayedEkf) -> bool:
        return ekf.at(math.inf, ekf.odometry).spread > self._settings.max_uncertainty

    def _recent_sweep(self) -> BeamSet | None:
        sweep = self._sweep
        return sweep if sweep and self._clock() - sweep.stamp < _SCANS_STALE else None

    def _catch_up(self) -> None:
        """Take up a seed that came before any odometry."""
        if self._early and self._track.latest:
            self.seed(*self._early)


def _text(pose: Pose) -> str:
    return f"({pose.x:.2f}, {pose.y:.2f}), heading {math.degrees(pose.yaw):.0f} degrees"
