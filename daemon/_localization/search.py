"""Global localisation. It is slow and shares no state, so it runs off the control loop.

The newest scan is correlated with a coarse grid at every place and heading. The best poses are
aligned with the map, and the survivors are followed back through the earlier scans.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common.geometry import Bytes, Floats, Pose, wrap
from ...ext import _field
from .beams import BeamSet
from .field import MAX_COARSE_COST, LikelihoodField
from .gaussian import Gaussian, motion, moved_all, spread_evenly


class GlobalSearchParams(NamedTuple):
    """Tuning of ``search``. Residuals are those of ``Fit``; a total is their sum over scans, each
    weighted by its breadth.

    The values were chosen with three real logs in view (Intel, Freiburg 079 and ACES), and are
    checked by `make bench-localization`.
    """

    sectors: int = 8
    """Sectors of heading. Each coarse cell offers its best heading in each."""
    headings_per_sector: tuple[int, int] = (12, 45)
    """The fewest and the most that are tried: steps of 3.75° and of 1°."""
    coarse_range: float = 20.0
    """Longer beams (m) are left out of the coarse stage, unless most are longer."""
    candidates: int = 1500
    """How many poses go from the coarse stage to rough alignment."""
    rough_slack: tuple[float, float] = (0.3, 0.2)
    """The standard deviations (m, rad) of that alignment's prior."""
    known_bonus: float = 0.2
    """Taken off the rough residual of poses from the hint or an earlier search."""
    survivors: int = 200
    """How many distinct poses are aligned exactly and followed back."""
    fine_slack: tuple[float, float] = (0.1, 0.1)
    """The standard deviations (m, rad) of that alignment's prior."""
    tie_residual: float = 0.03
    """Poses within this of the best residual fit equally well."""
    step_slack: tuple[tuple[float, float], ...] = ((0.1, 0.15), (0.05, 0.1))
    """The prior at each earlier scan, for position (m) and heading (rad): the least standard
    deviation, and its growth with each metre or radian of the step."""
    unexplained_residual: float = 0.7
    """If even the best pose fits a wide scan worse than this, that scan and older ones are
    ignored."""
    pruning_margin: float = 2.5
    """A pose is dropped when its total is this far behind the best."""
    same_distance: float = 0.5
    """Poses nearer than this (m) are one place, if their headings agree too."""
    same_angle: float = 0.35
    """Headings nearer than this (rad) agree."""
    certain_residual: float = 0.5
    """A result is certain only with a mean residual below this, and a sufficient lead."""
    min_lead: float = 0.08
    """The lead in total that a perfect fit needs."""
    lead_per_residual: float = 0.6
    """More for each unit of mean residual, times the root of the scans' weight."""
    truncated_lead_factor: float = 3
    """How many times that lead a truncated search needs."""
    hint_starts: int = 60
    """How many poses round the hint are tried."""
    hint_reach: float = 2.5
    """How far they are spread on each axis, in standard deviations."""
    hint_gate: float = 16
    """The squared Mahalanobis distance from the hint at which a pose pays the whole of the costs
    below."""
    hint_rough_cost: float = 0.1
    """The cost in the rough ranking, as a residual."""
    hint_final_cost: float = 2.5
    """The cost in the final ranking, in multiples of the lead that is needed."""
    hint_narrow_cost: float = 0.3
    """A further residual for each scan, in so far as the scans are narrow."""


_P = GlobalSearchParams()


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The places that explain the scans, and how clearly the best one leads."""

    poses: Floats
    """Distinct places at the time of the newest scan, best first."""
    residual: float
    """The best place's mean residual."""
    weight: float
    """The summed breadth of the scans that counted."""
    scans: int
    """How many scans counted, from the newest back."""
    lead: float
    """By how much the best place's total beats the next one's, with the hint's costs."""
    truncated: bool
    """The newest scan fitted more places than could be followed, so the true one may be absent."""

    @property
    def pose(self) -> Pose:
        x, y, yaw = self.poses[0].tolist()
        return Pose(x, y, wrap(yaw))

    @property
    def certain(self) -> bool:
        """Whether the best place may be taken as the robot's pose."""
        factor = _P.truncated_lead_factor if self.truncated else 1
        needed = _lead_needed(self.residual, self.weight) * factor
        return self.residual < _P.certain_residual and self.lead > needed


def search(
    field: LikelihoodField, history: Sequence[BeamSet], known: Floats, hint: Gaussian | None = None
) -> SearchResult | None:
    """Find the robot. ``history`` is newest first, and ``known`` has N x 3 poses to try as well.

    A ``hint`` decides among places that fit about equally.
    """
    newest = history[0]
    # Align every start roughly, and the best distinct ones exactly.
    starts = [known, _candidates(field, newest)]
    if hint:
        draws = _P.hint_reach * spread_evenly(_P.hint_starts)
        starts.insert(0, draws @ np.linalg.cholesky(hint.covariance).T + hint.pose)
    poses = np.concatenate(starts)
    if not len(poses):
        return None
    rough = newest.align_all(field, poses, *_P.rough_slack, quick=True)
    rough[: len(poses) - len(starts[-1])] -= _P.known_bonus
    rough += _P.hint_rough_cost * _hint_cost(poses, hint)
    poses = poses[_suppress_duplicates(poses, rough, _P.survivors)]
    worst = newest.align_all(field, poses, *_P.fine_slack)
    ties = np.count_nonzero(worst < worst.min() + _P.tie_residual)
    truncated = hint is None and ties > _P.survivors // 2
    totals, weight, scans = newest.breadth * worst, newest.breadth, 1

    # Follow them back through the earlier scans, pruning as they fall behind.
    earlier, odometry = poses, newest.odometry
    for scan in history[1:]:
        step, odometry = odometry.to(scan.odometry), scan.odometry
        earlier, size = moved_all(earlier, step), motion(step)
        slack, turn_slack = (least + growth * size for least, growth in _P.step_slack)
        residuals = scan.align_all(field, earlier, slack, turn_slack)
        leader = np.argmin(totals + scan.breadth * residuals)
        if scan.wide and max(worst[leader], residuals[leader]) > _P.unexplained_residual:
            break  # No place explains this scan too: the robot has been carried since.
        totals, worst = totals + scan.breadth * residuals, np.maximum(worst, residuals)
        weight, scans = weight + scan.breadth, scans + 1
        alive = totals < totals[leader] + _P.pruning_margin
        poses, earlier, totals, worst = poses[alive], earlier[alive], totals[alive], worst[alive]

    # Rank what is left.
    hint_weight = _P.hint_final_cost * _lead_needed(float(totals.min()) / weight, weight)
    if hint:
        hint_weight += _P.hint_narrow_cost * weight * (1 - newest.breadth)
    ranks = totals + hint_weight * _hint_cost(poses, hint)
    order = _suppress_duplicates(poses, ranks, _P.survivors // 2)
    lead = float(ranks[order[1]] - ranks[order[0]]) if len(order) > 1 else math.inf
    return SearchResult(
        poses[order], float(totals[order[0]]) / weight, weight, scans, lead, bool(truncated)
    )


def same_place(a: Pose, b: Pose) -> bool:
    return a.distance(b) < _P.same_distance and abs(wrap(a.yaw - b.yaw)) < _P.same_angle


def _lead_needed(residual: float, weight: float) -> float:
    return _P.min_lead + _P.lead_per_residual * residual * math.sqrt(weight)


def _hint_cost(poses: Floats, hint: Gaussian | None) -> Floats:
    """From 0 at the hint to 1 well outside its uncertainty."""
    if hint is None:
        return np.zeros(len(poses))
    errors = poses - hint.pose
    errors[:, 2] = (errors[:, 2] + math.pi) % math.tau - math.pi
    squares = ((errors @ np.linalg.inv(hint.covariance)) * errors).sum(axis=1)
    cost: Floats = np.minimum(squares / _P.hint_gate, 1)
    return cost


def _suppress_duplicates(poses: Floats, ranks: Floats, most: int) -> list[int]:
    """Non-maximum suppression: the index of the best pose at each place, best first."""
    left, picked = np.argsort(ranks, kind="stable"), list[int]()
    x, y, yaw = poses[left].T
    c, s = np.cos(yaw), np.sin(yaw)
    free = np.ones(len(left), bool)
    while len(picked) < most and free[first := int(free.argmax())]:
        picked.append(int(left[first]))
        near = np.flatnonzero((x - x[first]) ** 2 + (y - y[first]) ** 2 < _P.same_distance**2)
        free[near[c[near] * c[first] + s[near] * s[first] > math.cos(_P.same_angle)]] = False
    return picked


def _candidates(field: LikelihoodField, scan: BeamSet) -> Floats:
    """The poses at which the scan fits the coarse grid better than at their neighbours."""
    coarse, ends = field.coarse, scan.subsample[:, :2]
    ranges = np.hypot(*ends.T)
    near = ranges <= max(_P.coarse_range, np.sort(ranges)[len(ranges) // 2])
    ends = ends[near] / coarse.resolution
    # Headings so close that most beams' ends move by a cell at most.
    typical = float(np.sort(ranges[near])[len(ends) * 3 // 4]) / coarse.resolution
    fewest, most = _P.headings_per_sector
    per_sector = min(max(math.ceil(math.tau * typical / _P.sectors), fewest), most)
    turns = np.arange(_P.sectors * per_sector) * math.tau / (_P.sectors * per_sector)
    turned = np.exp(1j * turns)[:, None] * (ends[:, 0] + 1j * ends[:, 1])
    offsets = np.stack((turned.real, turned.imag), axis=2).round().astype(np.int32)

    # The kernel needs a margin for the longest beam, and rows in whole tiles of 32 cells.
    margin, spare = int(np.abs(offsets).max()), -coarse.width % 32
    floor = np.pad(field.floor, ((0, 0), (0, spare)))
    if not floor.any():
        return np.empty((0, 3))
    padding = ((margin, margin), (margin, margin + spare))
    cost = np.pad(coarse.cells, padding, constant_values=MAX_COARSE_COST)
    found, scores = [], []
    for first in range(0, len(turns), per_sector):
        totals, headings = _field.correlate(cost, floor, offsets[first : first + per_sector])
        cells = np.flatnonzero((totals == _local_minimum(totals)) & (totals < 255))
        # The golden ratio breaks ties in a fixed but scattered order, which favours no part of
        # the map.
        score = totals.ravel()[cells] + cells * 0.618034 % 1
        best = np.argsort(score)[: _P.candidates]
        rows, columns = np.divmod(cells[best], floor.shape[1])
        places = coarse.to_world(np.column_stack((columns, rows)) + 0.5)
        yaws = turns[headings[rows, columns].astype(int) + first] + coarse.origin.yaw
        found.append(np.column_stack((places, yaws)))
        scores.append(score[best])
    return np.concatenate(found)[np.argsort(np.concatenate(scores))[: _P.candidates]]


def _local_minimum(grid: Bytes) -> Bytes:
    """The minimum over each cell's 3 x 3 neighbourhood."""
    padded = np.pad(grid, 1, constant_values=255)
    rows = np.minimum(np.minimum(padded[:-2], padded[2:]), padded[1:-1])
    least: Bytes = np.minimum(np.minimum(rows[:, :-2], rows[:, 2:]), rows[:, 1:-1])
    return least
