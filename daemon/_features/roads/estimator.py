"""The filter's steps. Each makes a new ``RoadBelief`` of an old one, so any can be done again."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._common.geometry import Floats, Pose, wrap
from ...._maps.geodesy import Enu
from ...._maps.road_model import RoadModel
from ...._protocol.robot import Status
from ..._config.roads import RoadSettings, Start
from .particles import BIAS, SCALE, WEIGHT, WIDE, Particles, Summary, X, Y, Z
from .reckoning import Mark

LEG = 5.0
"""Metres between updates. Nearer than that, the map's errors would be counted twice."""
ORIGIN_RANGE = 10_000.0

_DOUBTED_SHARE, _DOUBTED_SPREAD = 0.3, 15.0
_MISFIT = -1.8
"""A mean log likelihood below this says that the robot is not on the road it thinks."""
_RECENT_LEGS, _TRAIL_LEGS = 4, 32
_SEARCH, _SEARCH_GROWTH, _SEARCH_LIMIT = 10.0, 0.05, 70.0
_UNCONFIRMED_AT_START = 500.0
_LOG_ODDS_LOST = -4.0
_UNMAPPED = -1.5
"""The least a leg counts for against a rival: the road may just be missing from the map."""
_LOST_SPREAD, _LOST_MISFIT, _VAGUE_HEADING = 30.0, 100.0, math.radians(30)
_FIX_REACH, _VAGUE_FIX = 15.0, 2.0
_FIX_ELSEWHERE = 3e-5
"""Per square metre, the chance that the robot is really somewhere the particles are not."""


class PlaceFix(NamedTuple):
    """Where the robot was at ``mark``. ``source`` names the reference picture."""

    mark: Mark
    latitude: float
    longitude: float
    accuracy: float
    source: str


class RoadPosition(NamedTuple):
    """``pose`` and its covariance are east and north of the origin of ``frame``."""

    frame: Enu
    pose: Pose
    height: float | None
    covariance: Floats

    @property
    def degrees(self) -> tuple[float, float]:
        latitude, longitude = self.frame.lift(self.pose.x, self.pose.y)
        return float(latitude), float(longitude)


class _DrivenLeg(NamedTuple):
    start: Mark
    end: Mark
    roads: Floats
    before: Summary
    fit: float


@dataclass(frozen=True, eq=False)
class RoadBelief:
    particles: Particles
    frame: Enu
    mark: Mark
    compass: bool
    start_height: float | None
    """What z is counted from, until a road gives it."""
    trail: tuple[_DrivenLeg, ...] = ()
    """The last legs that were all driven inside a model."""
    unconfirmed: float = _UNCONFIRMED_AT_START
    """Metres since the path last fitted a road."""
    misfit: float = 0.0
    """Those of them that were driven inside a model."""
    searched: float = -math.inf
    resets: int = 0

    @cached_property
    def summary(self) -> Summary:
        return self.particles.summary()

    @property
    def status(self) -> Status:
        if self.summary.covariance[2, 2] > _VAGUE_HEADING**2:
            return Status.UNKNOWN
        lost = self.summary.spread > _LOST_SPREAD or self.misfit > _LOST_MISFIT
        return Status.LOST if lost else Status.TRACKING

    def at(self, mark: Mark) -> RoadPosition:
        """Carried on by dead reckoning, which is cheap enough for the control loop."""
        x, y, z, scale, bias, _ = self.summary.mean.tolist()
        cosine, sine = scale * math.cos(bias), scale * math.sin(bias)
        dx, dy = mark.x - self.mark.x, mark.y - self.mark.y
        pose = Pose(x + cosine * dx - sine * dy, y + sine * dx + cosine * dy, wrap(mark.yaw + bias))
        base = 0.0 if self.particles.has_height else self.start_height
        height = None if base is None else base + z + scale * (mark.z - self.mark.z)
        return RoadPosition(self.frame, pose, height, self.summary.covariance)


def begin(settings: RoadSettings, start: Start, mark: Mark, compass: bool, seed: int) -> RoadBelief:
    """``compass`` says whether the marks' yaw is from east."""
    random, count = np.random.default_rng([seed, 1]), WIDE * settings.particles
    # A receiver among buildings is often much further out than it says.
    doubted = random.random(count) < _DOUBTED_SHARE * settings.resetting
    spread = np.where(doubted, max(_DOUBTED_SPREAD, 2 * start.accuracy), start.accuracy)
    particles = Particles.scatter(settings, seed, 0, 0, spread)
    if start.yaw is not None:
        particles.particles[BIAS] = 2 * particles.particles[BIAS] + wrap(start.yaw - mark.yaw)
    elif not compass:
        particles.particles[BIAS] = random.uniform(-math.pi, math.pi, count)
    return RoadBelief(particles, Enu(start.latitude, start.longitude), mark, compass, start.height)


def advance(old: RoadBelief, mark: Mark, models: tuple[RoadModel, ...]) -> RoadBelief:
    """Drive one leg, and weigh it by the first model that covers it, if any does."""
    if math.hypot(*old.summary.mean[:Z]) > ORIGIN_RANGE:
        old = _move_origin(old)
    particles, way = old.particles.copy(), mark.travelled - old.mark.travelled
    new = replace(old, particles=particles, mark=mark, trail=(), unconfirmed=old.unconfirmed + way)
    x, y, _ = old.at(mark).pose
    model = next((each for each in models if each.covers(old.frame, x, y)), None)
    if model is None:
        particles.move(old.mark, mark)
        return new
    roads = model.table(old.frame)
    leg = _DrivenLeg(old.mark, mark, roads, old.summary, particles.drive(old.mark, mark, roads))
    trail = (*old.trail[1 - _TRAIL_LEGS :], leg)
    if np.mean([each.fit for each in trail[-_RECENT_LEGS:]]) > _MISFIT:
        # Wound down and not cleared: crossing a road by chance confirms little.
        unconfirmed, misfit = (max(0, min(d, 500) - 5 * way) for d in (old.unconfirmed, old.misfit))
        return replace(new, trail=trail, unconfirmed=unconfirmed, misfit=misfit)
    new = replace(new, trail=trail, misfit=old.misfit + way)
    due = len(trail) >= _RECENT_LEGS and mark.travelled >= old.searched + _RECENT_LEGS * LEG
    return _reset(new) if due and particles.settings.resetting else new


def correct(old: RoadBelief, fix: PlaceFix) -> RoadBelief | None:
    """Apply a fix taken since the last leg. None if it is too far from where the robot was."""
    particles, variance = old.particles.copy(), fix.accuracy**2
    east, north = map(float, old.frame.flatten(fix.latitude, fix.longitude))
    if old.at(fix.mark).pose.distance(Pose(east, north)) > fix_reach(old):
        return None
    x, y = particles.positions(old.mark, fix.mark)
    squares = (east - x) ** 2 + (north - y) ** 2
    density = np.exp(-squares.astype(np.float64) / (2 * variance)) / (math.tau * variance)
    support = float(density @ particles.particles[WEIGHT])
    if fix.accuracy > _VAGUE_FIX or not particles.settings.resetting:
        particles.particles[WEIGHT] *= (density + _FIX_ELSEWHERE) / (support + _FIX_ELSEWHERE)
        particles.resample_if_due()
        return replace(old, particles=particles)
    moved = particles.particles.copy()
    draws = np.random.default_rng(particles.draw()).normal(0, fix.accuracy, (2, len(x)))
    moved[X] += east - x + draws[0]
    moved[Y] += north - y + draws[1]
    particles.particles[WEIGHT] *= (density + 1e-20) / (support + 1e-20)
    share = _FIX_ELSEWHERE / (_FIX_ELSEWHERE + support)
    particles.mix(moved, share)
    return replace(old, particles=particles, resets=old.resets + (share > 0.5))


def fix_reach(belief: RoadBelief) -> float:
    """How far from the estimate a recognised place may be."""
    return _FIX_REACH + 3 * belief.summary.spread


def _reset(belief: RoadBelief) -> RoadBelief:
    """Sensor resetting. Drive the trail again from all round, and keep what explains it better."""
    particles, trail = belief.particles, belief.trail
    mean = trail[0].before.mean
    spread = min(_SEARCH + _SEARCH_GROWTH * belief.unconfirmed, _SEARCH_LIMIT)
    rival = Particles.scatter(particles.settings, particles.draw(), mean[X], mean[Y], spread)
    rival.particles[Z] = mean[Z]
    # Half keep what was learnt of the sensors; for the rest, that may be what went wrong.
    learnt, afresh = rival.particles[:, ::2], rival.particles[:, 1::2]
    learnt[SCALE] = mean[SCALE] + (learnt[SCALE] - 1) / 4
    learnt[BIAS] = mean[BIAS] + learnt[BIAS] / 2
    if not belief.compass:
        afresh[BIAS] = np.linspace(-math.pi, math.pi, afresh.shape[1])
    elif belief.misfit > _LOST_MISFIT:
        afresh[BIAS] *= 5
    log_odds = _LOG_ODDS_LOST
    for leg in trail:
        log_odds += rival.drive(leg.start, leg.end, leg.roads) - max(leg.fit, _UNMAPPED)
    belief = replace(belief, searched=belief.mark.travelled)
    if log_odds < -2:
        return belief
    if rival.has_height != particles.has_height:
        rival.particles[Z] = particles.summary().mean[Z]
    particles.mix(rival.particles, 1 / (1 + math.exp(-min(log_odds, 3))))
    return replace(belief, resets=belief.resets + (log_odds > 0))


def _move_origin(old: RoadBelief) -> RoadBelief:
    latitude, longitude = old.at(old.mark).degrees
    particles, frame = old.particles.copy(), Enu(latitude, longitude)
    x, y = particles.particles[:Z].astype(np.float64)
    particles.particles[:Z] = frame.flatten(*old.frame.lift(x, y))
    particles.particles[BIAS] -= old.frame.convergence(longitude)
    return replace(old, particles=particles, frame=frame, trail=())
