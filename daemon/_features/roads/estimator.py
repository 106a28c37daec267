"""The steps of the road filter. Each returns a new ``RoadBelief``, so any can be replayed."""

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


class RoadFilterParams(NamedTuple):
    """When the filter is lost, how it searches, and how it weighs place fixes.

    The values were chosen on KITTI sequences 00 and 02, and are checked by `make bench-roads`.
    Those drives have no pictures: the ``fix_`` values were chosen by judgement, and are checked in
    simulation.
    """

    start_outlier_share: float = 0.3
    """The share of the first particles that assume the start is further out than it says."""
    start_outlier_spread: float = 15.0
    """Their least standard deviation (m)."""
    min_fit: float = -1.8
    """A mean log-likelihood below this says that the robot is not on the road it thinks."""
    recent_legs: int = 4
    """The legs in that mean, and the fewest between searches."""
    trail_legs: int = 32
    """The legs that a search drives again."""
    max_unconfirmed: float = 500.0
    """The unconfirmed distance (m) at the start, and the most that is left once a road fits."""
    confirm_rate: float = 5
    """Metres taken off it for each metre that fits."""
    search_spread: float = 10.0
    """The least standard deviation (m) of a search's particles."""
    search_growth: float = 0.05
    """More for each unconfirmed metre."""
    max_search_spread: float = 70.0
    """The most (m)."""
    lost_bias_factor: float = 5
    """How much wider the compass's bias is searched once the robot is lost."""
    prior_log_odds: float = -4.0
    """The log odds that a search is right and the filter wrong, before the trail is weighed."""
    min_log_odds: float = -2
    """A search that ends below these odds is dropped."""
    max_log_odds: float = 3
    """The cap on its odds, so that some of the old particles survive."""
    unmapped_fit: float = -1.5
    """The least log-likelihood of a leg against a search: the road may be missing from the map."""
    lost_spread: float = 30.0
    """The particles' spread (m) beyond which the robot is lost."""
    lost_misfit: float = 100.0
    """The distance (m) without a fitting road beyond which it is lost."""
    unknown_heading: float = math.radians(30)
    """The heading's standard deviation (rad) beyond which the pose is unknown."""
    fix_reach: float = 15.0
    """How far (m) a fix may be from the estimate, beyond three standard deviations."""
    fix_sharp: float = 2.0
    """A fix at least this accurate (m) may move particles as well as weigh them."""
    fix_floor: float = 3e-5
    """The probability density (1/m²) that the robot is somewhere the particles are not."""


_P = RoadFilterParams()


LEG = 5.0
"""Metres between updates. Nearer than that, the map's errors would be counted twice."""
_ORIGIN_RANGE = 10_000.0
"""Metres from the frame's origin at which it is moved. Within this, float32 resolves a
millimetre."""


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
    """What a search needs to drive a leg again. ``fit`` is the log-likelihood that it had."""

    start: Mark
    end: Mark
    roads: Floats
    before: Summary
    fit: float


@dataclass(frozen=True, eq=False)
class RoadBelief:
    """The filter's whole state at ``mark``."""

    particles: Particles
    frame: Enu
    mark: Mark
    compass: bool
    start_height: float | None
    """What z is counted from, until a road gives it."""
    trail: tuple[_DrivenLeg, ...] = ()
    """The last legs that were all driven inside a model."""
    unconfirmed: float = _P.max_unconfirmed
    """Metres since the path last fitted a road."""
    off_road_distance: float = 0.0
    """Those of them that were driven inside a model."""
    searched: float = -math.inf
    """The distance travelled (m) at the last search."""
    resets: int = 0

    @cached_property
    def summary(self) -> Summary:
        return self.particles.summary()

    @property
    def status(self) -> Status:
        if self.summary.covariance[2, 2] > _P.unknown_heading**2:
            return Status.UNKNOWN
        lost = self.summary.spread > _P.lost_spread or self.off_road_distance > _P.lost_misfit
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
    """The first belief. ``compass`` says whether the marks' yaw is from east."""
    random, count = np.random.default_rng([seed, 1]), WIDE * settings.particles
    # A receiver among buildings is often much further out than it says.
    outlier = random.random(count) < _P.start_outlier_share * settings.resetting
    spread = np.where(outlier, max(_P.start_outlier_spread, 2 * start.accuracy), start.accuracy)
    particles = Particles.scatter(settings, seed, 0, 0, spread)
    if start.yaw is not None:
        particles.particles[BIAS] = 2 * particles.particles[BIAS] + wrap(start.yaw - mark.yaw)
    elif not compass:
        particles.particles[BIAS] = random.uniform(-math.pi, math.pi, count)
    return RoadBelief(particles, Enu(start.latitude, start.longitude), mark, compass, start.height)


def advance(old: RoadBelief, mark: Mark, models: tuple[RoadModel, ...]) -> RoadBelief:
    """Drive one leg, and weigh it by the first model that covers it, if any does."""
    if math.hypot(*old.summary.mean[:Z]) > _ORIGIN_RANGE:
        old = _move_origin(old)
    particles, step = old.particles.copy(), mark.travelled - old.mark.travelled
    new = replace(old, particles=particles, mark=mark, trail=(), unconfirmed=old.unconfirmed + step)
    x, y, _ = old.at(mark).pose
    model = next((each for each in models if each.covers(old.frame, x, y)), None)
    if model is None:
        particles.move(old.mark, mark)
        return new
    roads = model.table(old.frame)
    leg = _DrivenLeg(old.mark, mark, roads, old.summary, particles.drive(old.mark, mark, roads))
    trail = (*old.trail[1 - _P.trail_legs :], leg)
    if np.mean([each.fit for each in trail[-_P.recent_legs :]]) > _P.min_fit:
        # Reduced and not cleared: crossing a road by chance confirms little.
        capped = (
            min(each, _P.max_unconfirmed) for each in (old.unconfirmed, old.off_road_distance)
        )
        unconfirmed, off_road_distance = (max(0, each - _P.confirm_rate * step) for each in capped)
        return replace(
            new, trail=trail, unconfirmed=unconfirmed, off_road_distance=off_road_distance
        )
    new = replace(new, trail=trail, off_road_distance=old.off_road_distance + step)
    due = len(trail) >= _P.recent_legs and mark.travelled >= old.searched + _P.recent_legs * LEG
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
    evidence = float(density @ particles.particles[WEIGHT])
    if fix.accuracy > _P.fix_sharp or not particles.settings.resetting:
        particles.particles[WEIGHT] *= (density + _P.fix_floor) / (evidence + _P.fix_floor)
        particles.resample_if_due()
        return replace(old, particles=particles)
    # A sharp fix may fall between or outside the particles, so mix in copies moved onto it.
    moved = particles.particles.copy()
    draws = np.random.default_rng(particles.next_seed()).normal(0, fix.accuracy, (2, len(x)))
    moved[X] += east - x + draws[0]
    moved[Y] += north - y + draws[1]
    particles.particles[WEIGHT] *= (density + 1e-20) / (evidence + 1e-20)
    share = _P.fix_floor / (_P.fix_floor + evidence)
    particles.mix(moved, share)
    return replace(old, particles=particles, resets=old.resets + (share > 0.5))


def fix_reach(belief: RoadBelief) -> float:
    """How far from the estimate a recognised place may be."""
    return _P.fix_reach + 3 * belief.summary.spread


def _reset(belief: RoadBelief) -> RoadBelief:
    """Sensor resetting: a second filter, scattered widely, drives the trail again.

    Its particles are mixed in according to how much better they explain the trail.
    """
    particles, trail = belief.particles, belief.trail
    mean = trail[0].before.mean
    spread = min(_P.search_spread + _P.search_growth * belief.unconfirmed, _P.max_search_spread)
    second = Particles.scatter(particles.settings, particles.next_seed(), mean[X], mean[Y], spread)
    second.particles[Z] = mean[Z]
    # Half keep what was learnt of the sensors; for the rest, that may be what went wrong.
    kept, afresh = second.particles[:, ::2], second.particles[:, 1::2]
    kept[SCALE] = mean[SCALE] + (kept[SCALE] - 1) / 4
    kept[BIAS] = mean[BIAS] + kept[BIAS] / 2
    if not belief.compass:
        afresh[BIAS] = np.linspace(-math.pi, math.pi, afresh.shape[1])
    elif belief.off_road_distance > _P.lost_misfit:
        afresh[BIAS] *= _P.lost_bias_factor
    log_odds = _P.prior_log_odds
    for leg in trail:
        log_odds += second.drive(leg.start, leg.end, leg.roads) - max(leg.fit, _P.unmapped_fit)
    belief = replace(belief, searched=belief.mark.travelled)
    if log_odds < _P.min_log_odds:
        return belief
    if second.has_height != particles.has_height:
        second.particles[Z] = particles.summary().mean[Z]
    particles.mix(second.particles, 1 / (1 + math.exp(-min(log_odds, _P.max_log_odds))))
    return replace(belief, resets=belief.resets + (log_odds > 0))


def _move_origin(old: RoadBelief) -> RoadBelief:
    latitude, longitude = old.at(old.mark).degrees
    particles, frame = old.particles.copy(), Enu(latitude, longitude)
    x, y = particles.particles[:Z].astype(np.float64)
    particles.particles[:Z] = frame.flatten(*old.frame.lift(x, y))
    particles.particles[BIAS] -= old.frame.convergence(longitude)
    return replace(old, particles=particles, frame=frame, trail=())
