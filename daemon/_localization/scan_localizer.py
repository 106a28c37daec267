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
from .arbiter import Claim, Comparison, Witnesses
from .beams import Fit, Sweep
from .ekf import SPAN, Timeline
from .field import Field, prepare
from .gaussian import GATE, Belief, Measurement, motion, variances
from .loss import Lookout
from .search import Finding, same_place
from .selector import Sources
from .tracker import Tracker

__all__ = ["Field", "Localization", "prepare"]

_FOUND = variances(0.15, 0.05)
_FIX_SLACK = variances(0.04, 0.03)
"""What a landmark's placing or a camera's calibration may be out by without being wrong."""
_FIX_FLOOR = variances(0.02, 0.02)
_VAGUE = 0.5
_STRIDE = 0.2
_SCANS_STALE = 2.0


class Localization:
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
        self._lookout: Lookout | None = None
        self.use_map(None, None)

    def use_map(self, name: str | None, field: Field | None) -> None:
        """Switch maps. The pose is unknown until it is seeded or found."""
        if self._lookout:
            self._lookout.reset()
        self._map, self._field = name, field
        self._tracker = Tracker(field, self._settings, self._seed) if field else None
        self._lookout = Lookout(field, self._workers, self._on_finding) if field else None
        self._bias = variances(0.0, 0.0)
        """The error that repeated evidence shares, and so cannot average away."""
        self._sources = Sources()
        self._witnesses = Witnesses(self._settings.odometry_noise)
        self._timeline: Timeline | None = None
        self._hint: Timeline | None = None
        self._early: tuple[Estimate, bool] | None = None
        self._sweep: Sweep | None = None
        self._heard: set[str] = set()
        self._cached: tuple[Odometry, Estimate] | None = None
        self.status = Status.UNKNOWN

    @property
    def estimate(self) -> Estimate | None:
        """At the latest odometry. While lost it is dead reckoning from the last known pose."""
        self._catch_up()
        latest = self._track.latest
        if latest is None or self._timeline is None:
            return self._early[0] if self._early and self._early[1] else None
        if not self._cached or self._cached[0] is not latest:
            pose, covariance = self._timeline.at(math.inf, latest.pose)
            self._cached = latest, Estimate(latest.stamp, pose, covariance + self._bias)
        return self._cached[1]

    def pose_at(self, stamp: float) -> Pose | None:
        self._catch_up()
        odometry = self._track.at(stamp)
        return self._timeline.pose_at(stamp, odometry) if self._timeline and odometry else None

    def guess_at(self, stamp: float) -> Pose | None:
        """Like ``pose_at``, but while not tracking the likeliest place. Not to be driven by."""
        odometry = self._track.at(stamp)
        if self.status != Status.TRACKING and self._lookout and odometry:
            return self._lookout.guess(odometry) or self.pose_at(stamp)
        return self.pose_at(stamp)

    def seed(self, estimate: Estimate, trusted: bool = True) -> None:
        """Start from a pose. One that is not trusted counts only once scans bear it out."""
        belief = Belief.checked(estimate.pose, estimate.covariance)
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
            self.status, self._timeline = Status.UNKNOWN, None
            self._suggest(estimate.stamp, odometry, belief)
            if self._lookout:
                self._lookout.reset()

    def tick(self) -> None:
        self._catch_up()
        latest, timeline = self._track.latest, self._timeline
        if not latest or not timeline or motion(timeline.odometry.to(latest.pose)) < _STRIDE:
            return
        if self.status == Status.TRACKING and self._recent_sweep():
            return
        timeline.add(latest.stamp, latest.pose)
        if self._adrift(timeline) and not self.paused:
            self._lose("it has gone too far without a scan or a fix")

    def on_scan(self, scan: Scan) -> None:
        self._catch_up()
        odometry, tracker, lookout = self._track.at(scan.stamp), self._tracker, self._lookout
        if self.paused or not odometry or not tracker or not lookout:
            return
        news = self._sources.news(scan, odometry, eager=not lookout.content)
        sweep = news and Sweep.of(scan, odometry, self._settings.beams)
        if not news or not sweep:
            return
        self._sweep = sweep
        if self.status != Status.TRACKING or not self._timeline:
            lookout.note(sweep, None)
            if self._settings.recovery or self.status == Status.UNKNOWN:
                hint = self._hint.at(math.inf, odometry) if self._hint else None
                lookout.search(sweep, None, hint)
        elif news.worth_update:
            fit = tracker.update(sweep, self._timeline, news.shifted, self._witnesses.vouched)
            self._cached, self._bias = None, tracker.map_error
            self._heard.clear()
            lookout.note(sweep, fit)
            if lookout.lost or (not lookout.content and self._adrift(self._timeline)):
                self._lose("its scans do not fit the map")
                # It may be the map that is wrong here, and right again further on.
                self._hint = self._timeline
            elif not lookout.content and self._settings.recovery:
                lookout.search(sweep, fit, None)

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
        belief, odometry = Belief.checked(fix.pose, fix.covariance), self._track.at(fix.stamp)
        if not belief or not odometry:
            return Verdict.UNUSABLE
        before = self._track.at(fix.stamp - 1.0)
        standing = before is not None and motion(before.to(odometry)) < 0.01
        claim = Claim(fix.stamp, odometry, belief, fix.source, standing)
        timeline = self._timeline
        if self.status != Status.TRACKING or not timeline:
            return self._adopt(claim)
        expected = timeline.at(fix.stamp, odometry)
        if expected.widened(belief.covariance + _FIX_SLACK).surprise(fix.pose) < GATE:
            self._witnesses.agreed(claim)
            self._fuse(claim, timeline, expected)
            return Verdict.APPLIED
        if fix.stamp < timeline.start:
            return Verdict.UNUSABLE
        if not self._witnesses.overrule(claim, self._compare(claim, timeline)):
            return Verdict.REJECTED
        verdict = self._adopt(claim)
        if verdict == Verdict.RESET:
            text = f"{fix.source} showed the pose to be wrong. The robot is at {_text(fix.pose)}."
            self._report("relocalized", text, "warning")
        return verdict

    def _fuse(self, claim: Claim, timeline: Timeline, expected: Belief) -> None:
        belief, sweep = claim.belief, self._recent_sweep()
        if sweep and self._tracker and self._lookout:
            # A source's errors repeat, so it gets one say for each scan; and it gets none where
            # a wide scan that fits already knows better.
            belief = belief.widened(_FIX_FLOOR)
            known = sweep.wide and self._lookout.content and expected.spread < belief.spread
            if known or claim.source in self._heard or len(self._heard) > 64:
                return
            self._heard.add(claim.source)
            self._tracker.weigh(claim.odometry, belief)
        else:
            self._bias = belief.covariance
        measurement = Measurement(belief.pose, np.linalg.inv(belief.covariance))
        timeline.add(claim.stamp, claim.odometry, measurement)
        self._cached = None

    def _compare(self, claim: Claim, timeline: Timeline) -> Comparison | None:
        sweep, theirs = self._recent_sweep(), self._fit_of(claim)
        if not sweep or not theirs or not self._field:
            return None
        ours = sweep.fit(self._field, timeline.pose_at(sweep.stamp, sweep.odometry))
        return Comparison(ours, theirs, sweep.wide)

    def _fit_of(self, claim: Claim) -> Fit | None:
        """How the latest scan fits where a claim puts it."""
        sweep = self._recent_sweep()
        if not sweep or not self._field:
            return None
        belief = claim.belief.moved(claim.odometry.to(sweep.odometry), 1)
        return sweep.fit_near(self._field, belief.widened(_FIX_SLACK))

    def _adopt(self, claim: Claim) -> Verdict:
        """Start afresh from a fix, unless it is too vague or the scan rules it out."""
        fit = self._fit_of(claim)
        if claim.belief.spread > (_VAGUE if fit else self._settings.max_uncertainty):
            self._suggest(claim.stamp, claim.odometry, claim.belief)
            return Verdict.UNUSABLE
        if fit and fit.misfit > 0.7 and fit.through > 0.3:
            return Verdict.REJECTED
        if self.status != Status.TRACKING:
            text = f"{claim.source} puts the robot at {_text(claim.belief.pose)}."
            self._report("localized", text, "info")
        self._start(claim.stamp, claim.odometry, claim.belief.widened(_FIX_FLOOR), claim)
        return Verdict.RESET

    def _on_finding(self, sweep: Sweep, finding: Finding) -> None:
        if self.paused or not self._lookout:
            return
        if self.status == Status.TRACKING and self._timeline:
            ours = self._timeline.pose_at(sweep.stamp, sweep.odometry)
            if same_place(ours, finding.pose) or not self._lookout.refuted_by(finding):
                return
            self._lose("its scans fit another place far better")
        elif finding.certain:
            self._report("localized", f"The robot found itself at {_text(finding.pose)}.", "info")
            self._start(sweep.stamp, sweep.odometry, Belief(finding.pose, _FOUND))

    def _start(
        self, stamp: float, odometry: Pose, belief: Belief, claim: Claim | None = None
    ) -> None:
        self._timeline = Timeline(stamp, odometry, belief, self._settings.odometry_noise)
        self.status, self._hint, self._cached = Status.TRACKING, None, None
        self._witnesses.restart(claim)
        self._sources.refresh()
        if self._tracker and self._lookout:
            self._tracker.restart(odometry, belief)
            self._lookout.reset()

    def _suggest(self, stamp: float, odometry: Pose, belief: Belief) -> None:
        if self._lookout and not self._hint:
            self._lookout.hurry()
        self._hint = Timeline(stamp, odometry, belief, self._settings.odometry_noise)

    def _lose(self, why: str) -> None:
        if self.status == Status.TRACKING:
            self.status = Status.LOST
            self._report("lost", f"The robot is lost: {why}.", "alarm")
            if self._lookout:
                self._lookout.hurry()

    def _adrift(self, timeline: Timeline) -> bool:
        return timeline.at(math.inf, timeline.odometry).spread > self._settings.max_uncertainty

    def _recent_sweep(self) -> Sweep | None:
        sweep = self._sweep
        return sweep if sweep and self._clock() - sweep.stamp < _SCANS_STALE else None

    def _catch_up(self) -> None:
        """Take up a seed that came before any odometry."""
        if self._early and self._track.latest:
            self.seed(*self._early)


def _text(pose: Pose) -> str:
    return f"({pose.x:.2f}, {pose.y:.2f}), heading {math.degrees(pose.yaw):.0f} degrees"
