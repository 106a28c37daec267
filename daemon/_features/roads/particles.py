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

X, Y, Z, SCALE, BIAS, SIDE, WEIGHT = range(7)

SCALE_SPREAD = 0.025
BIAS_SPREAD = math.radians(3)
WIDE = 4
"""How many times the usual number of particles a scattered cloud has."""
_FARTHEST = 2.5
_SCATTERED, _SCALE_LEARNT, _STIR = 6.0, 0.006, 0.15

# Random walks, each per root metre. They are far above the sensors' own noise, because they must
# also absorb the map's errors and the corners that a vehicle cuts.
_ALONG, _ACROSS, _SCALE_WALK, _BIAS_WALK = 0.06, 0.03, 1.5e-4, math.radians(0.06)
_BIAS_DRIFT = math.radians(0.03)
"""Per root second: a gyro drifts while standing, too."""
_SIDE_SHARE, _SIDE_MEMORY = 0.6, 500.0

_HEADING_ERROR, _SLOPE_ERROR, _HEIGHT_ERROR = math.radians(30), math.radians(3), 2.0
_POWER, _OFF_ROAD, _SETTLING = 1.6, 0.02, 0.3


class Summary(NamedTuple):
    """``mean`` is over the particles' rows, ``covariance`` over x, y and the yaw bias."""

    mean: Floats
    covariance: Floats

    @property
    def spread(self) -> float:
        return math.sqrt(self.covariance[0, 0] + self.covariance[1, 1])


@dataclass(eq=False)
class Particles:
    """Its random numbers depend on ``seed`` alone, so a copy goes exactly the same way."""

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
        spreads = (0, 0, 0, SCALE_SPREAD, BIAS_SPREAD, _SIDE_SHARE * settings.road_error, 0)
        draws = np.random.default_rng(seed).standard_normal((len(spreads), count))
        particles = draws * np.array(spreads)[:, None] + np.c_[[x, y, 0, 1, 0, 0, 1 / count]]
        particles[:Z] += draws[:Z].clip(-_FARTHEST, _FARTHEST) * spread
        return cls(settings, particles.astype(np.float32), seed + 1)

    def copy(self) -> Particles:
        return Particles(self.settings, self.particles.copy(), self.seed, self.has_height)

    def draw(self) -> int:
        self.seed = (self.seed * 6364136223846793005 + 1442695040888963407) % (1 << 64)
        return self.seed >> 1

    def move(self, start: Mark, end: Mark) -> None:
        way = end.travelled - start.travelled
        root, kept = math.sqrt(way), math.exp(-way / _SIDE_MEMORY)
        noise = (
            _ALONG * root,
            _ACROSS * root,
            _SCALE_WALK * root,
            math.sqrt(_BIAS_WALK**2 * way + _BIAS_DRIFT**2 * max(end.stamp - start.stamp, 0)),
            _SIDE_SHARE * self.settings.road_error * math.sqrt(1 - kept**2),
        )
        step = (end.x - start.x, end.y - start.y, end.z - start.z)
        _roads.move(self.particles, step, noise, kept, self.draw())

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
        height_error, settling = (_HEIGHT_ERROR, _SETTLING) if self.has_height else (1e9, 1.0)
        errors = (self.settings.road_error, _HEADING_ERROR, _SLOPE_ERROR, height_error)
        climbed = self.particles[Z].copy()
        likelihood, on_heights = _roads.weigh(
            self.particles, roads, heading, slope, errors, _POWER, _OFF_ROAD, settling
        )
        if not self.has_height:
            # Only a road gives the height: a receiver's may be from another datum, 100 m away.
            self.has_height = on_heights > 0.6
            usual = np.median(_roads.resample(self.particles, 99, self.draw())[Z])
            self.particles[Z] = usual if self.has_height else climbed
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
        wide = summary.spread > _SCATTERED or deviation > _SCALE_LEARNT
        count = self.settings.particles * (WIDE if wide else 1)
        self.particles = _roads.resample(self.particles, count, self.draw())
        # The scale hardly walks, so copies would stay alike: stir them, keeping mean and variance.
        stirred = np.random.default_rng(self.draw()).normal(0, _STIR * deviation, count)
        self.particles[SCALE] = (
            mean + (1 - _STIR**2) ** 0.5 * (self.particles[SCALE] - mean) + stirred
        )
