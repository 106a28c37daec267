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


class PoseTrackerParams(NamedTuple):
    """Tuning of ``PoseTracker``. Residuals are those of ``Fit``, and have no unit.

    The values were chosen with three real logs in view (Intel, Freiburg 079 and ACES), and are
    checked by `make bench-localization`.
    """

    inflation_per_breadth: float = 1.5
    """Odometry's noise is multiplied by 1 + this times the scan's breadth: the more a scan can
    correct, the less odometry is relied on."""
    max_inflation: float = 2.0
    """The largest such factor."""
    roughening: tuple[float, float, float] = (0.01, 0.01, 0.005)
    """Noise (m ahead, m sideways, rad) that a wide scan adds to every particle, so that copies move
    apart."""
    fault_share: float = 0.03
    """The share of particles that assume odometry ran backwards. As many assume that the robot
    stalled, and three times as many that it slipped."""
    slip_factor: float = 4.0
    """Times the usual noise, for the particles that slip."""
    frozen_step: float = 1e-4
    """Odometry that moved less than this (m or rad) between scans may be frozen."""
    min_catch_up: float = 0.05
    """Motion (m or rad) that scans must have followed alone before it is taken off odometry's next
    step."""
    shift_noise: tuple[float, float, float] = (0.1, 0.04, 0.08)
    """The particles' noise (m ahead, m sideways, rad) when the scene moves and odometry does
    not."""
    shift_covariance: Floats = variances(0.06, 0.08)
    """Added to the scan match's prior in that case (m², rad²)."""
    likelihood_gain: float = 30 / 255
    """Log-likelihood for each unit of the field's cost. A wide scan that misses every wall is e^30
    times less likely than one that fits."""
    min_particles: int = 200
    """The fewest particles, unless fewer are configured."""
    cluster_floor: Floats = variances(0.04, 0.02)
    """Added to a covariance that is compared with particles (m², rad²), since they can collapse to
    a point."""
    injection_gate: float = 4
    """The squared Mahalanobis distance from cluster to match beyond which particles are injected at
    the match."""
    injection_share: float = 0.1
    """The share of the particles that is then replaced."""
    max_match_reach: float = 6
    """How far (grains) a scan match may start from its answer."""
    good_residual: float = 0.15
    """The residual of a scan at the right pose on a good map."""
    switch_lead: float = 0.06
    """The accumulated lead in residual at which the cluster's match takes over, for a wide scan."""
    lead_decay: float = 0.8
    """The share of that lead that is kept from one scan to the next."""
    poor_fit_penalty: float = 1.5
    """Lead lost for each unit of residual above a good one. Moved furniture offers poses that fit
    better than the true one, but not well."""
    recovery_trigger: float = 0.2
    """The rise above the usual residual that starts a local search."""
    recovery_starts: int = 96
    """How many poses it tries."""
    recovery_reach: float = 0.7
    """How far (m and rad) they are spread on each axis."""
    recovery_slack: float = 0.3
    """The standard deviation (m and rad) of the prior with which each is aligned."""
    recovery_distance_cost: float = 0.1
    """Residual added for each metre from the prediction, so that the nearest of equal fits wins."""
    recovery_covariance: Floats = variances(0.2, 0.1)
    """The prior (m², rad²) of the final match from the best of them."""
    recovery_margin: float = 0.15
    """How far above the usual residual that match may be. It must also halve the present one."""
    recovery_share: float = 0.5
    """The share of the particles that is moved there if it does."""
    fix_lifetime: float = 1
    """Seconds after which a fix yields to a wide scan that fits well."""
    usual_rate: float = 0.05
    """The weight of each scan in the usual residual, a moving average."""
    usual_cap: float = 0.5
    """The largest residual that enters that average."""
    standoff_residual: float = 0.3
    """Only scans that fit better than this adjust the standoff."""
    standoff_rate: float = 0.1
    """The share of the standoff's error that a wide scan corrects."""
    map_position_error: float = 0.55
    """The standard deviation (grains) of the map's own error, which no number of scans averages
    away."""
    map_heading_error: float = 0.008
    """The same for heading (rad)."""


_P = PoseTrackerParams()


class _Prediction(NamedTuple):
    """The motion model's result for one scan."""

    prior: Gaussian
    previous: Pose
    """The estimate before ``step``."""
    step: Pose
    noise: tuple[float, float, float]
    """The standard deviations of ``step``."""
    inflation: float
    """The factor on odometry's noise."""
    restart: bool
    """Whether ``prior`` departs from what the Kalman filter would predict."""


class _ScanMatch(NamedTuple):
    """A scan aligned with the map: the posterior, and the scan's own part in it."""

    belief: Gaussian
    measurement: Measurement
    fit: Fit
    excess: float
    """Metres by which beams ended further from walls than the standoff."""


class PoseTracker:
    """Monte Carlo localisation, refined by scan matching, which feeds the Kalman filter."""

    def __init__(self, field: LikelihoodField, settings: LocalizationSettings, seed: int) -> None:
        self._field, self._settings = field, settings
        self.map_covariance = variances(_P.map_position_error * field.grain, _P.map_heading_error)
        most = settings.particles
        least = max(most // 4, min(most, _P.min_particles))
        self._particles = ParticleFilter(
            field.cost, field.origin, field.resolution, least, most, seed
        )
        self._recoveries = 0
        self._standoff = field.resolution / 4
        """Metres by which beams end short of a wall cell's centre."""
        self._usual_residual = _P.good_residual
        self._cluster_lead = 0.0
        self._odometry = self._unreported = Pose()
        """``_unreported`` is the motion that scans have followed while odometry was frozen."""

    def restart(self, odometry: Pose, belief: Gaussian) -> None:
        self._inject(belief, 1)
        self._odometry, self._unreported, self._cluster_lead = odometry, Pose(), 0.0

    def weigh(self, odometry: Pose, fix: Gaussian) -> None:
        """Weigh the particles by a fix. ``odometry`` is the reading at the fix's time."""
        now = fix.moved(odometry.to(self._odometry), self._settings.odometry_noise)
        self._particles.weigh_pose(now.pose, np.linalg.inv(now.covariance + _P.cluster_floor))

    def update(
        self, scan: BeamSet, ekf: DelayedEkf, shifted: bool, agreed_fix: CandidateFix | None
    ) -> Fit:
        """Correct ``ekf`` with a scan, and return how well the scan fits.

        ``shifted`` says that the scene has moved although odometry has not. ``agreed_fix`` is the
        last fix that agreed with the estimate.
        """
        # The particle filter: predict, weigh, resample.
        prediction = self._predict(scan, ekf, shifted)
        self._move_particles(scan, prediction)
        self._particles.weigh(scan.beams, self._settings.beams, _P.likelihood_gain * scan.breadth)
        cluster = self._resample()

        # Match from the prediction, and switch to another hypothesis if it fits clearly better.
        match, restart = self._match(scan, prediction.prior), prediction.restart
        other = self._recover(scan, match, prediction) or self._match_cluster(scan, match, cluster)
        if other and not self._contradicts_fix(scan, other, agreed_fix):
            match, restart, self._cluster_lead = other, True, 0.0

        # Feed the result back.
        if cluster.mahalanobis_squared(match.belief.pose) > _P.injection_gate:
            self._inject(match.belief, _P.injection_share)
        self._adapt(scan, prediction, match)
        inflation = prediction.inflation
        ekf.record(scan.stamp, scan.odometry, match.belief, match.measurement, inflation, restart)
        return match.fit

    def _predict(self, scan: BeamSet, ekf: DelayedEkf, shifted: bool) -> _Prediction:
        inflation = min(1 + _P.inflation_per_breadth * scan.breadth, _P.max_inflation)
        prior = ekf.at(scan.stamp, scan.odometry, inflation)
        previous = ekf.pose_at(scan.stamp, self._odometry)
        step, self._odometry = self._odometry.to(scan.odometry), scan.odometry
        noise = step_noise(step, self._settings.odometry_noise * inflation)
        restart, remainder = False, self._unreported.to(step)
        if motion(self._unreported) > _P.min_catch_up and motion(remainder) < motion(step):
            # Odometry froze and has caught up: the scans have followed part of this step already.
            step, restart = remainder, True
            prior = Gaussian(previous.compose(step), prior.covariance)
        if shifted and scan.wide:
            noise, restart = _P.shift_noise, True
            prior = prior.widened(_P.shift_covariance)
        return _Prediction(prior, previous, step, noise, inflation, restart)

    def _move_particles(self, scan: BeamSet, prediction: _Prediction) -> None:
        pairs = zip(prediction.noise, _P.roughening, strict=True)
        noise = [math.hypot(odometry, extra * scan.breadth) for odometry, extra in pairs]
        self._particles.move(prediction.step, noise, _P.fault_share, _P.slip_factor)

    def _resample(self) -> Gaussian:
        """Resample if the weights are uneven, and return the heaviest cluster."""
        covariance = np.empty((3, 3))
        x, y, yaw, _ = self._particles.settle(covariance)
        return Gaussian(Pose(x, y, yaw), covariance + _P.cluster_floor)

    def _inject(self, belief: Gaussian, share: float) -> None:
        """Replace this share of the particles with samples of ``belief``."""
        root = np.linalg.cholesky(belief.covariance + _P.cluster_floor / 4)
        self._particles.scatter(belief.pose, np.ascontiguousarray(root), share)

    def _match(self, scan: BeamSet, prior: Gaussian) -> _ScanMatch:
        """Align the scan with the map, starting from ``prior``."""
        known, information = np.linalg.inv(prior.covariance), np.empty((3, 3))
        uncertainty = prior.spread + 2 * math.sqrt(prior.covariance[2, 2])
        reach = min(uncertainty, _P.max_match_reach * self._field.grain)
        x, y, yaw, excess = self._field.matcher.align(
            scan.beams, scan.sensor, prior.pose, known, scan.information, reach, self._standoff,
            information,
        )  # fmt: skip
        pose = Pose(x, y, yaw)
        return _ScanMatch(
            Gaussian(pose, np.linalg.inv(known + information)),
            Measurement(pose, information, known @ difference(pose, prior.pose)),
            scan.fit(self._field, pose),
            excess,
        )

    def _match_cluster(
        self, scan: BeamSet, match: _ScanMatch, cluster: Gaussian
    ) -> _ScanMatch | None:
        """The match from the particles' cluster, if it has kept fitting better than ``match``."""
        self._cluster_lead *= _P.lead_decay
        if motion(match.belief.pose.to(cluster.pose)) < self._field.grain:
            return None
        other = self._match(scan, cluster)
        penalty = _P.poor_fit_penalty * max(other.fit.residual - _P.good_residual, 0)
        lead = self._cluster_lead + match.fit.residual - other.fit.residual - penalty
        self._cluster_lead = max(lead, 0)
        return other if self._cluster_lead * scan.breadth**2 > _P.switch_lead else None

    def _recover(
        self, scan: BeamSet, match: _ScanMatch, prediction: _Prediction
    ) -> _ScanMatch | None:
        """After a sudden rise in the residual, search nearby for a pose that fits as usual.

        The robot may be near where odometry says, or near where it was, if odometry has jumped.
        """
        if not scan.wide or match.fit.residual < self._usual_residual + _P.recovery_trigger:
            return None
        count, slack = _P.recovery_starts, _P.recovery_slack
        scatter = _P.recovery_reach * spread_evenly(count, self._recoveries * count)
        self._recoveries += 1
        # Every third start is near the previous pose, and the first is exactly there. The second
        # is the predicted position without the turn.
        scatter[:2] = 0
        expected, previous = prediction.prior.pose, prediction.previous
        poses = scatter + expected
        poses[::3] = scatter[::3] + previous
        poses[1, 2] = previous.yaw
        residuals = scan.align_all(self._field, poses, slack, slack, quick=True)
        away = np.hypot(*(poses[:, :2] - expected[:2]).T)
        best = Pose(*poses[np.argmin(residuals + _P.recovery_distance_cost * away)].tolist())
        found = self._match(scan, Gaussian(best, _P.recovery_covariance))
        needed = min(0.5 * match.fit.residual, self._usual_residual + _P.recovery_margin)
        if found.fit.residual > needed:
            return None
        self._inject(found.belief, _P.recovery_share)
        return found

    def _contradicts_fix(self, scan: BeamSet, other: _ScanMatch, fix: CandidateFix | None) -> bool:
        """Whether the fix, carried forward by odometry, rules out the other pose."""
        if fix is None:
            return False
        stale = scan.stamp - fix.stamp > _P.fix_lifetime
        if stale and scan.wide and other.fit.residual < _P.good_residual:
            return False
        step = fix.odometry.to(scan.odometry)
        carried = fix.belief.moved(step, self._settings.odometry_noise)
        return carried.widened(_P.cluster_floor).mahalanobis_squared(other.belief.pose) > GATE / 2

    def _adapt(self, scan: BeamSet, prediction: _Prediction, match: _ScanMatch) -> None:
        """Update the running estimates: unreported motion, the usual residual and the standoff."""
        frozen = motion(prediction.step) < _P.frozen_step
        moved = prediction.previous.to(match.belief.pose)
        self._unreported = self._unreported.compose(moved) if frozen else Pose()
        capped = min(match.fit.residual, _P.usual_cap)
        self._usual_residual += _P.usual_rate * (capped - self._usual_residual)
        if match.fit.residual < _P.standoff_residual:
            # On a drawn map walls are the faces of cells; on a measured one, nearer their centres.
            standoff = self._standoff + _P.standoff_rate * scan.breadth * match.excess
            self._standoff = min(max(standoff, 0), self._field.resolution / 2)
