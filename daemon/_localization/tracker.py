"""Following a known pose from scan to scan.

The particle filter copes with odometry that lies and with scans that allow several poses. A scan
match makes the pose exact. It starts from the last estimate, which keeps the result smooth, and
from the particles' best cluster, which takes over when it keeps fitting better.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._common.geometry import Floats, Pose
from ...ext._mcl import ParticleFilter
from .._config.localization import LocalizationSettings
from .arbiter import CandidateFix
from .beams import BeamSet, Fit
from .ekf import DelayedEkf
from .field import LikelihoodField
from .gaussian import (
    GATE,
    Gaussian,
    Measurement,
    difference,
    motion,
    spread_evenly,
    step_noise,
    variances,
)

_GAIN = 30 / 255
"""A wide scan that misses every wall is e^30 times less likely than one that fits."""
_MISHAPS = 0.03
_WILDNESS = 4.0
_MOST_DISTRUST = 2.0
"""The more a scan can correct, the more slack odometry is given."""
_CLUSTER_FLOOR = variances(0.04, 0.02)
_UNSEEN_MOTION = (0.1, 0.04, 0.08)
_UNSEEN_SPREAD = variances(0.06, 0.08)
_JITTER = (0.01, 0.01, 0.005)
_LEAD = 0.06
_GOOD_FIT = 0.15
_RESCUE_STARTS = 96
_RESCUE_REACH = 0.7
"""In metres and in radians."""


class _ScanMatch(NamedTuple):
    belief: Gaussian
    measurement: Measurement
    fit: Fit
    excess: float


class PoseTracker:
    def __init__(self, field: LikelihoodField, settings: LocalizationSettings, seed: int) -> None:
        self._field, self._settings = field, settings
        self.map_error = variances(0.55 * field.grain, 0.008)
        most = settings.particles
        least = max(most // 4, min(most, 200))
        self._particles = ParticleFilter(
            field.cost, field.origin, field.resolution, least, most, seed
        )
        self._rescues = 0
        self._standoff = field.resolution / 4
        self._usual = _GOOD_FIT
        self._lead = 0.0
        self._odometry = self._unseen = Pose()

    def restart(self, odometry: Pose, belief: Gaussian) -> None:
        self._particles.scatter(belief.pose, _root(belief))
        self._odometry, self._unseen, self._lead = odometry, Pose(), 0.0

    def weigh(self, odometry: Pose, fix: Gaussian) -> None:
        """Weigh the particles by a fix taken when odometry read thus."""
        now = fix.moved(odometry.to(self._odometry), self._settings.odometry_noise)
        self._particles.weigh_pose(now.pose, np.linalg.inv(now.covariance + _CLUSTER_FLOOR))

    def update(
        self, sweep: BeamSet, ekf: DelayedEkf, shifted: bool, vouched: CandidateFix | None
    ) -> Fit:
        """``shifted`` says that the scene has moved, although odometry has not.

        ``vouched`` is the last fix that agreed with the estimate.
        """
        distrust = min(1 + 1.5 * sweep.breadth, _MOST_DISTRUST)
        prior = ekf.at(sweep.stamp, sweep.odometry, distrust)
        last = ekf.pose_at(sweep.stamp, self._odometry)
        step, self._odometry = self._odometry.to(sweep.odometry), sweep.odometry
        noise = step_noise(step, self._settings.odometry_noise * distrust)
        fresh = False
        if motion(self._unseen) > 0.05 and motion(self._unseen.to(step)) < motion(step):
            # Odometry froze and has caught up: the scans have followed part of this step already.
            step, fresh = self._unseen.to(step), True
            prior = Gaussian(last.compose(step), prior.covariance)
        if shifted and sweep.wide:
            noise, fresh = _UNSEEN_MOTION, True
            prior = prior.widened(_UNSEEN_SPREAD)

        cluster = self._filter(sweep, step, noise)
        match = self._match(sweep, prior)
        rival = self._rescue(sweep, match, prior.pose, last) or self._rival(sweep, match, cluster)
        if rival and not self._denied(sweep, rival, vouched):
            match, fresh, self._lead = rival, True, 0.0
        if cluster.mahalanobis_squared(match.belief.pose) > 4:
            self._particles.scatter(match.belief.pose, _root(match.belief), 0.1)

        frozen = motion(step) < 1e-4
        self._unseen = self._unseen.compose(last.to(match.belief.pose)) if frozen else Pose()
        self._learn(sweep, match)
        ekf.record(sweep.stamp, sweep.odometry, match.belief, match.measurement, distrust, fresh)
        return match.fit

    def _filter(self, sweep: BeamSet, step: Pose, noise: tuple[float, float, float]) -> Gaussian:
        particles = self._particles
        spread = [math.hypot(a, b * sweep.breadth) for a, b in zip(noise, _JITTER, strict=True)]
        particles.move(step, spread, _MISHAPS, _WILDNESS)
        particles.weigh(sweep.beams, self._settings.beams, _GAIN * sweep.breadth)
        covariance = np.empty((3, 3))
        x, y, yaw, _ = particles.settle(covariance)
        return Gaussian(Pose(x, y, yaw), covariance + _CLUSTER_FLOOR)

    def _match(self, sweep: BeamSet, prior: Gaussian) -> _ScanMatch:
        known, information = np.linalg.inv(prior.covariance), np.empty((3, 3))
        reach = min(prior.spread + 2 * math.sqrt(prior.covariance[2, 2]), 6 * self._field.grain)
        x, y, yaw, excess = self._field.matcher.align(
            sweep.beams, sweep.eye, prior.pose, known, sweep.strength, reach, self._standoff,
            information,
        )  # fmt: skip
        pose = Pose(x, y, yaw)
        return _ScanMatch(
            Gaussian(pose, np.linalg.inv(known + information)),
            Measurement(pose, information, known @ difference(pose, prior.pose)),
            sweep.fit(self._field, pose),
            excess,
        )

    def _rival(self, sweep: BeamSet, match: _ScanMatch, cluster: Gaussian) -> _ScanMatch | None:
        """The match from the particles' cluster, once that has proved the better."""
        self._lead *= 0.8
        if motion(match.belief.pose.to(cluster.pose)) < self._field.grain:
            return None
        rival = self._match(sweep, cluster)
        # Moved furniture offers poses that fit better than the true one, but not well.
        handicap = 1.5 * max(rival.fit.residual - _GOOD_FIT, 0)
        self._lead = max(self._lead + match.fit.residual - rival.fit.residual - handicap, 0)
        return rival if self._lead * sweep.breadth**2 > _LEAD else None

    def _rescue(
        self, sweep: BeamSet, match: _ScanMatch, expected: Pose, last: Pose
    ) -> _ScanMatch | None:
        """After a sudden misfit, look for a pose nearby that fits as well as usual.

        The robot may be near where odometry says, or near where it was, if odometry has jumped.
        """
        if not sweep.wide or match.fit.residual < self._usual + 0.2:
            return None
        scatter = _RESCUE_REACH * spread_evenly(_RESCUE_STARTS, self._rescues * _RESCUE_STARTS)
        self._rescues += 1
        scatter[:2] = 0
        poses = scatter + expected
        poses[::3] = scatter[::3] + last
        poses[1, 2] = last.yaw
        residuals = sweep.align_all(self._field, poses, 0.3, 0.3, quick=True)
        away = np.hypot(*(poses[:, :2] - expected[:2]).T)
        best = Pose(*poses[np.argmin(residuals + 0.1 * away)].tolist())
        found = self._match(sweep, Gaussian(best, variances(0.2, 0.1)))
        if found.fit.residual > min(0.5 * match.fit.residual, self._usual + 0.15):
            return None
        self._particles.scatter(found.belief.pose, _root(found.belief), 0.5)
        return found

    def _denied(self, sweep: BeamSet, rival: _ScanMatch, vouched: CandidateFix | None) -> bool:
        """Whether a fix rules out the pose. An old one yields to a wide scan that fits well."""
        if vouched is None:
            return False
        if sweep.stamp - vouched.stamp > 1 and sweep.wide and rival.fit.residual < _GOOD_FIT:
            return False
        step = vouched.odometry.to(sweep.odometry)
        carried = vouched.belief.moved(step, self._settings.odometry_noise)
        return carried.widened(_CLUSTER_FLOOR).mahalanobis_squared(rival.belief.pose) > GATE / 2

    def _learn(self, sweep: BeamSet, match: _ScanMatch) -> None:
        self._usual += 0.05 * (min(match.fit.residual, 0.5) - self._usual)
        if match.fit.residual < 0.3:
            # On a drawn map walls are the faces of cells; on a measured one, nearer their centres.
            standoff = self._standoff + 0.1 * sweep.breadth * match.excess
            self._standoff = min(max(standoff, 0), self._field.resolution / 2)


def _root(belief: Gaussian) -> Floats:
    return np.ascontiguousarray(np.linalg.cholesky(belief.covariance + _CLUSTER_FLOOR / 4))
