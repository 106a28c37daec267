"""A map in the forms that scans are compared with."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common.geometry import Bytes, Pose
from ..._maps.grid import FREE, Grid
from ...ext import _distance, _field, _match


class LikelihoodFieldParams(NamedTuple):
    """The sensor model. Lengths are in grains: see ``LikelihoodField.grain``.

    The values were chosen with three real logs in view (Intel, Freiburg 079 and ACES), and are
    checked by `make bench-localization`.
    """

    min_grain: float = 0.05
    """The smallest grain (m): cheap sensors are no more exact, however fine the map."""
    margin: int = 4
    """Grains by which the field reaches beyond the map."""
    sigma_hit: float = 1.8
    """The standard deviation of a beam's end about a wall, in grains."""
    z_rand: float = 0.04
    """The likelihood of a beam that ends far from any wall, against 1 for one that ends on it."""
    coarse_cell: int = 4
    """The side of a coarse cell, in grains."""
    coarse_tolerance: float = 1.8
    """Grains from a wall within which a beam costs nothing on the coarse grid."""
    coarse_slope: float = 1.1
    """The coarse cost of each grain beyond that."""


_P = LikelihoodFieldParams()


MAX_COARSE_COST = 5
"""The cost of a beam that ends far from any wall. It is small because sums over beams are bytes."""
_STEPS_PER_GRAIN = 16
"""Distances are stored in bytes, so this gives them a range of 16 grains."""


@dataclass(frozen=True, eq=False)
class LikelihoodField:
    """A map's distance field and sensor model. It never changes, so threads may share it."""

    origin: Pose
    resolution: float
    grain: float
    """How exact the map is taken to be (m): its resolution, but no finer than real sensors."""
    cost: Bytes
    """Minus the log-likelihood of a beam ending in each cell, scaled to 255."""
    matcher: _match.Matcher
    coarse: Grid
    """For searching: its cells are costs from 0 to ``MAX_COARSE_COST``."""
    floor: Bytes
    """Which coarse cells the robot could be in."""


def prepare(grid: Grid) -> LikelihoodField:
    """Compute the likelihood field of a map. This is slow for a large one."""
    size = grid.resolution
    grain = max(size, _P.min_grain)
    unit = grain / _STEPS_PER_GRAIN
    margin = min(math.ceil(_P.margin * grain / size), 64) + 2
    origin = grid.origin.compose(Pose(-margin * size, -margin * size))

    # The distance to the nearest wall surface, as a byte.
    surfaces = _field.surfaces(grid.cells, margin)
    squares = np.arange(min(math.ceil(255 * unit / size), 1000) ** 2 + 1)
    steps = np.minimum(np.sqrt(squares) * size / unit + 0.5, 255).astype(np.uint8)
    distance = np.empty_like(surfaces)
    _distance.transform(surfaces, 1, steps, distance)
    # Beams that leave the map are looked up on its rim.
    distance[-2:] = distance[:, -1] = 255

    # The sensor model: a Gaussian about the wall, plus a uniform floor.
    grains = np.arange(256) / _STEPS_PER_GRAIN
    log_loss = -np.log(_P.z_rand + (1 - _P.z_rand) * np.exp(-0.5 * (grains / _P.sigma_hit) ** 2))
    costs = np.round(255 * log_loss / log_loss[-1]).astype(np.uint8)
    cost = surfaces
    for row, line in enumerate(distance):  # All at once, numpy would make an index 8 times the map.
        costs.take(line, out=cost[row], mode="clip")

    # The coarse grid for global searches.
    stride = round(_P.coarse_cell * grain / size)
    first = stride // 2
    floor = grid.cells[first::stride, first::stride] == FREE
    inner = distance[margin + first :: stride, margin + first :: stride]
    ramp = np.round((grains - _P.coarse_tolerance) * _P.coarse_slope)
    rough = np.clip(ramp, 0, MAX_COARSE_COST).astype(np.uint8)
    shift = (first + 0.5 - stride / 2) * size
    coarse = Grid(
        rough[inner[: floor.shape[0], : floor.shape[1]]],
        stride * size,
        grid.origin.compose(Pose(shift, shift)),
    )
    matcher = _match.Matcher(distance, origin, size, unit, grain, margin)
    return LikelihoodField(origin, size, grain, cost, matcher, coarse, floor.astype(np.uint8))
