"""Finding the robot anywhere on the map. Slow, and free of shared state, so run off the loop.

The newest scan is tried at every place and heading on a coarse grid. The best few thousand poses
are aligned and judged, and the survivors are followed back through the earlier scans.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._common.geometry import Bytes, Floats, Pose, wrap
from ...ext import _field
from .beams import BeamSet
from .field import LikelihoodField
from .gaussian import Gaussian, motion, moved_all, spread_evenly

_SECTORS = 8
_CANDIDATES = 1500
_SURVIVORS = 200
_COARSE_REACH = 20.0
_APART = 0.5
_TURNED = 0.35
_UNEXPLAINED = 0.7
_HINT_STARTS = 60


@dataclass(frozen=True, eq=False)
class SearchResult:
    poses: Floats
    """Distinct places at the time of the newest scan, best first."""
    residual: float
    """The best one's mean."""
    weight: float
    """The summed breadth of the scans that counted."""
    scans: int
    lead: float
    """By how much the best one's summed misfit beats the next place's."""
    sampled: bool
    """The newest scan fitted more places than could be followed, so the true one may be absent."""

    @property
    def pose(self) -> Pose:
        x, y, yaw = self.poses[0].tolist()
        return Pose(x, y, wrap(yaw))

    @property
    def certain(self) -> bool:
        needed = _lead_needed(self.residual, self.weight) * (3 if self.sampled else 1)
        return self.residual < 0.5 and self.lead > needed


def search(
    field: LikelihoodField, sweeps: Sequence[BeamSet], known: Floats, hint: Gaussian | None = None
) -> SearchResult | None:
    """``sweeps`` are newest first, and ``known`` N x 3 poses worth trying as well.

    A ``hint`` settles the matter among places that fit about equally.
    """
    head = sweeps[0]
    starts = [known, _candidates(field, head)]
    if hint:
        draws = 2.5 * spread_evenly(_HINT_STARTS)
        starts.insert(0, draws @ np.linalg.cholesky(hint.covariance).T + hint.pose)
    poses = np.concatenate(starts)
    if not len(poses):
        return None
    rough = head.align_all(field, poses, 0.3, 0.2, quick=True)
    rough[: len(poses) - len(starts[-1])] -= 0.2
    poses = poses[_distinct(poses, rough + 0.1 * _doubt(poses, hint), _SURVIVORS)]
    worst = head.align_all(field, poses, 0.1, 0.1)
    sampled = hint is None and np.count_nonzero(worst < worst.min() + 0.03) > _SURVIVORS // 2
    totals, weight, scans = head.breadth * worst, head.breadth, 1

    earlier, odometry = poses, head.odometry
    for sweep in sweeps[1:]:
        step, odometry = odometry.to(sweep.odometry), sweep.odometry
        earlier, size = moved_all(earlier, step), motion(step)
        residuals = sweep.align_all(field, earlier, 0.1 + 0.15 * size, 0.05 + 0.1 * size)
        leader = np.argmin(totals + sweep.breadth * residuals)
        if sweep.wide and max(worst[leader], residuals[leader]) > _UNEXPLAINED:
            break  # No place explains this scan too: the robot has been carried since.
        totals, worst = totals + sweep.breadth * residuals, np.maximum(worst, residuals)
        weight, scans = weight + sweep.breadth, scans + 1
        alive = totals < totals[leader] + 2.5
        poses, earlier, totals, worst = poses[alive], earlier[alive], totals[alive], worst[alive]

    favour = 2.5 * _lead_needed(float(totals.min()) / weight, weight)
    if hint:
        favour += 0.3 * weight * (1 - head.breadth)
    ranks = totals + favour * _doubt(poses, hint)
    order = _distinct(poses, ranks, _SURVIVORS // 2)
    lead = float(ranks[order[1]] - ranks[order[0]]) if len(order) > 1 else math.inf
    return SearchResult(
        poses[order], float(totals[order[0]]) / weight, weight, scans, lead, bool(sampled)
    )


def same_place(a: Pose, b: Pose) -> bool:
    return a.distance(b) < _APART and abs(wrap(a.yaw - b.yaw)) < _TURNED


def _lead_needed(residual: float, weight: float) -> float:
    return 0.08 + 0.6 * residual * math.sqrt(weight)


def _doubt(poses: Floats, hint: Gaussian | None) -> Floats:
    """From 0 at the hint to 1 well outside its uncertainty."""
    if hint is None:
        return np.zeros(len(poses))
    errors = poses - hint.pose
    errors[:, 2] = _wrapped(errors[:, 2])
    squares = ((errors @ np.linalg.inv(hint.covariance)) * errors).sum(axis=1)
    doubt: Floats = np.minimum(squares / 16, 1)
    return doubt


def _distinct(poses: Floats, ranks: Floats, most: int) -> list[int]:
    """The best of each group of poses that are the same place, best first."""
    left, picked = np.argsort(ranks, kind="stable"), list[int]()
    x, y, yaw = poses[left].T
    c, s = np.cos(yaw), np.sin(yaw)
    free = np.ones(len(left), bool)
    while len(picked) < most and free[first := int(free.argmax())]:
        picked.append(int(left[first]))
        near = np.flatnonzero((x - x[first]) ** 2 + (y - y[first]) ** 2 < _APART**2)
        free[near[c[near] * c[first] + s[near] * s[first] > math.cos(_TURNED)]] = False
    return picked


def _wrapped(angles: Floats) -> Floats:
    wrapped: Floats = (angles + math.pi) % math.tau - math.pi
    return wrapped


def _candidates(field: LikelihoodField, sweep: BeamSet) -> Floats:
    """The poses at which the scan fits the coarse grid better than at their neighbours."""
    coarse, ends = field.coarse, sweep.few[:, :2]
    ranges = np.hypot(*ends.T)
    near = ranges <= max(_COARSE_REACH, np.sort(ranges)[len(ranges) // 2])
    ends = ends[near] / coarse.resolution
    # Headings so close that most beams' ends move by a cell at most.
    typical = float(np.sort(ranges[near])[len(ends) * 3 // 4]) / coarse.resolution
    per_sector = min(max(math.ceil(math.tau * typical / _SECTORS), 12), 45)
    turns = np.arange(_SECTORS * per_sector) * math.tau / (_SECTORS * per_sector)
    turned = np.exp(1j * turns)[:, None] * (ends[:, 0] + 1j * ends[:, 1])
    offsets = np.stack((turned.real, turned.imag), axis=2).round().astype(np.int32)

    margin, spare = int(np.abs(offsets).max()), -coarse.width % 32
    floor = np.pad(field.floor, ((0, 0), (0, spare)))
    if not floor.any():
        return np.empty((0, 3))
    cost = np.pad(coarse.cells, ((margin, margin), (margin, margin + spare)), constant_values=5)
    found, scores = [], []
    for first in range(0, len(turns), per_sector):
        totals, headings = _field.correlate(cost, floor, offsets[first : first + per_sector])
        cells = np.flatnonzero((totals == _least_nearby(totals)) & (totals < 255))
        # Ties go in a fixed but scattered order, so that no part of the map is favoured.
        score = totals.ravel()[cells] + cells * 0.618034 % 1
        best = np.argsort(score)[:_CANDIDATES]
        rows, columns = np.divmod(cells[best], floor.shape[1])
        places = coarse.to_world(np.column_stack((columns, rows)) + 0.5)
        yaws = turns[headings[rows, columns].astype(int) + first] + coarse.origin.yaw
        found.append(np.column_stack((places, yaws)))
        scores.append(score[best])
    return np.concatenate(found)[np.argsort(np.concatenate(scores))[:_CANDIDATES]]


def _least_nearby(grid: Bytes) -> Bytes:
    padded = np.pad(grid, 1, constant_values=255)
    rows = np.minimum(np.minimum(padded[:-2], padded[2:]), padded[1:-1])
    least: Bytes = np.minimum(np.minimum(rows[:, :-2], rows[:, 2:]), rows[:, 1:-1])
    return least
