"""The particles, and the models of motion and measurement that act on them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._common.geometry import Floats
from ....ext import _roads
from ..._config.roads import RoadSettings
from .reckoning import Mark


class RoadParticleParams(NamedTuple):
    """The models of motion and measurement. Errors are standard deviations.

    The random walks are far above the sensors' own noise, because they must also absorb the map's
    errors and the corners that a vehicle cuts.

    The values were chosen on KITTI sequences 00 and 02, and are checked by `make bench-roads`.
    """

    scale_error: float = 0.025
    """The prior on the speed's scale, as a share."""
    bias_error: float = math.radians(3)
    """The prior on the yaw's bias (rad)."""
    scatter_clip: float = 2.5
    """Standard deviations at which scattered positions are clipped."""
    along_walk: float = 0.06
    """The random walk along the way (m per root metre)."""
    across_walk: float = 0.03
    """The random walk sideways (m per root metre)."""
    scale_walk: float = 1.5e-4
    """The scale's random walk (per root metre)."""
    bias_walk: float = math.radians(0.06)
    """The bias's random walk (rad per root metre)."""
    bias_drift: float = math.radians(0.03)
    """More of it (rad per root second): a gyro drifts while standing, too."""
    side_share: float = 0.6
    """The spread of the offset from the centre line, as a share of ``road_error``."""
    side_length: float = 500.0
    """The correlation length (m) of that offset."""
    heading_error: float = math.radians(30)
    """Between the headings of a leg and its road (rad)."""
    slope_error: float = math.radians(3)
    """Between their slopes (rad)."""
    height_error: float = 2.0
    """Between their heights (m)."""
    tail_power: float = 1.6
    """The exponent of the heavy-tailed likelihood; see ``_roads.weigh``."""
    off_road: float = 0.02
    """The likelihood far from any road, against 1 on one."""
    height_gain: float = 0.3
    """The share of the way to the road's height that a particle moves in a leg."""
    height_quorum: float = 0.6
    """The share of the weight that must be on roads with heights before the height is known."""
    wide_spread: float = 6.0
    """A cloud that is spread further (m) keeps ``WIDE`` times the particles."""
    wide_scale_error: float = 0.006
    """So does one whose scale is less certain than this."""
    scale_jitter: float = 0.15
    """Noise added to the scale on resampling, as a share of its spread."""


_P = RoadParticleParams()


# The rows of the particles: position (m), the factor on speed, the bias of yaw (rad), the offset
# from the road's centre line (m), and weight.
X, Y, Z, SCALE, BIAS, SIDE, WEIGHT = range(7)

WIDE = 4
"""How many times the usual number of particles a scattered cloud has, to cover its area."""


class Summary(NamedTuple):
    """``mean`` is over the particles' rows, ``covariance`` over x, y and the yaw bias."""

    mean: Floats
    covariance: Floats

    @property
    def spread(self) -> float:
        return math.sqrt(self.covariance[0, 0] + self.covariance[1, 1])


@dataclass(eq=False)
class Particles:
    """The particle set. Its random numbers depend on ``seed`` alone, so a copy evolves
    identically."""

    settings: RoadSettings
    particles: Floats
    seed: int
    has_height: bool = False

    @classmethod
    def scatter(
        cls, settings: RoadSettings, seed: int, x: float, y: float, spread: float | Floats
    ) -> Particles:
        """A wide cloud round a point, which knows nothing of the sensors' errors yet."""
        count = WIDE * settings.particles
        spreads = (0, 0, 0, _P.scale_error, _P.bias_error, _P.side_share * settings.road_error, 0)
        draws = np.random.default_rng(seed).standard_normal((len(spreads), count))
        particles = draws * np.array(spreads)[:, None] + np.c_[[x, y, 0, 1, 0, 0, 1 / count]]
        particles[:Z] += draws[:Z].clip(-_P.scatter_clip, _P.scatter_clip) * spread
        return cls(settings, particles.astype(np.float32), seed + 1)

    def copy(self) -> Particles:
        return Particles(self.settings, self.particles.copy(), self.seed, self.has_height)

    def next_seed(self) -> int:
        """Step a linear congruential generator, with Knuth's MMIX constants."""
        self.seed = (self.seed * 6364136223846793005 + 1442695040888963407) % (1 << 64)
        return self.seed >> 1

    def move(self, start: Mark, end: Mark) -> None:
        """The motion model: each particle takes the reckoned step with its own scale and bias."""
        distance, seconds = end.travelled - start.travelled, max(end.stamp - start.stamp, 0)
        root, kept = math.sqrt(distance), math.exp(-distance / _P.side_length)
        noise = (
            _P.along_walk * root,
            _P.across_walk * root,
            _P.scale_walk * root,
            math.sqrt(_P.bias_walk**2 * distance + _P.bias_drift**2 * seconds),
            _P.side_share * self.settings.road_error * math.sqrt(1 - kept**2),
        )
        step = (end.x - start.x, end.y - start.y, end.z - start.z)
        _roads.move(self.particles, step, noise, kept, self.next_seed())

    def drive(self, start: Mark, end: Mark, roads: Floats) -> float:
        """Move, weigh and resample. Returns the leg's log likelihood: 0 for a perfect fit."""
        # The leg's heading and slope are those of its middle, so that is where it is weighed.
        middle = Mark(*((a + b) / 2 for a, b in zip(start, end, strict=True)))
        self.move(start, middle)
        fit = self._weigh(start, end, roads)
        self.resample_if_due()
        self.move(middle, end)
        return fit

    def _weigh(self, start: Mark, end: Mark, roads: Floats) -> float:
        heading = math.atan2(end.y - start.y, end.x - start.x)
        slope = math.atan2(end.z - start.z, start.distance(end))
        height_error, gain = (_P.height_error, _P.height_gain) if self.has_height else (1e9, 1.0)
        errors = (self.settings.road_error, _P.heading_error, _P.slope_error, height_error)
        reckoned = self.particles[Z].copy()
        likelihood, on_heights = _roads.weigh(
            self.particles, roads, heading, slope, errors, _P.tail_power, _P.off_road, gain
        )
        if not self.has_height:
            # Only a road gives the height: a receiver's may be from another datum, 100 m away.
            self.has_height = on_heights > _P.height_quorum
            usual = np.median(_roads.resample(self.particles, 99, self.next_seed())[Z])
            self.particles[Z] = usual if self.has_height else reckoned
        return math.log(likelihood)

    def positions(self, start: Mark, end: Mark) -> tuple[Floats, Floats]:
        """Where the particles, now at ``start``, would be at ``end``."""
        x, y, _, scale, bias = self.particles[:SIDE]
        cosine, sine = scale * np.cos(bias), scale * np.sin(bias)
        dx, dy = end.x - start.x, end.y - start.y
        return x + cosine * dx - sine * dy, y + sine * dx + cosine * dy

    def mix(self, other: Floats, share: float) -> None:
        """Give ``share`` of the weight to other particles."""
        both = np.hstack((self.particles, other))
        mine, theirs = np.split(both[WEIGHT], [self.particles.shape[1]])
        mine *= (1 - share) / mine.sum()
        theirs *= share / theirs.sum()
        self.particles = both
        self._resample()

    def resample_if_due(self) -> None:
        weights = self.particles[WEIGHT]
        if weights.sum() ** 2 < 0.5 * len(weights) * (weights @ weights):
            self._resample()

    def summary(self) -> Summary:
        values = self.particles[:WEIGHT].astype(np.float64)
        weights = self.particles[WEIGHT] / self.particles[WEIGHT].sum(dtype=np.float64)
        bias = self.particles[BIAS]
        mean = values @ weights
        mean[BIAS] = math.atan2(np.sin(bias) @ weights, np.cos(bias) @ weights)
        errors = values[[X, Y, BIAS]] - mean[[X, Y, BIAS], None]
        errors[2] -= math.tau * np.round(errors[2] / math.tau)
        return Summary(mean, (errors * weights) @ errors.T)

    def _resample(self) -> None:
        summary = self.summary()
        mean = summary.mean[SCALE]
        deviation = math.sqrt((self.particles[SCALE] - mean) ** 2 @ self.particles[WEIGHT])
        wide = summary.spread > _P.wide_spread or deviation > _P.wide_scale_error
        count = self.settings.particles * (WIDE if wide else 1)
        self.particles = _roads.resample(self.particles, count, self.next_seed())
        # The scale has little process noise, so copies would stay alike. Jitter them by kernel
        # smoothing, which keeps the mean and the variance.
        jitter = np.random.default_rng(self.next_seed()).normal(
            0, _P.scale_jitter * deviation, count
        )
        shrink = (1 - _P.scale_jitter**2) ** 0.5
        self.particles[SCALE] = mean + shrink * (self.particles[SCALE] - mean) + jitter
