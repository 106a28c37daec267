"""A map in the forms that scans are compared with."""

import math
from dataclasses import dataclass

import numpy as np

from ..._common.geometry import Bytes, Pose
from ..._maps.grid import FREE, Grid
from ...ext import _distance, _field, _match

_FINEST_GRAIN = 0.05
_MARGIN_GRAINS = 4
_STEPS_PER_GRAIN = 16
_HIT_SPREAD = 1.8
"""The standard deviation of a beam's end about a wall, in grains."""
_STRAY = 0.04
"""The likelihood of a beam that ends far from any wall, against 1 for one that ends on it."""
_COARSE_GRAINS = 4


@dataclass(frozen=True, eq=False)
class LikelihoodField:
    """Never changed once made, so the loop and the search may share it."""

    origin: Pose
    resolution: float
    grain: float
    """How exact the map is taken to be (m): its resolution, but no finer than real sensors."""
    cost: Bytes
    """Minus the log-likelihood of a beam ending in each cell, scaled to 255."""
    matcher: _match.Matcher
    coarse: Grid
    """For searching: its cells are costs from 0 to 5."""
    floor: Bytes
    """Which coarse cells the robot could be in."""


def prepare(grid: Grid) -> LikelihoodField:
    size = grid.resolution
    grain = max(size, _FINEST_GRAIN)
    unit = grain / _STEPS_PER_GRAIN
    margin = min(math.ceil(_MARGIN_GRAINS * grain / size), 64) + 2
    origin = grid.origin.compose(Pose(-margin * size, -margin * size))

    surfaces = _field.surfaces(grid.cells, margin)
    squares = np.arange(min(math.ceil(255 * unit / size), 1000) ** 2 + 1)
    steps = np.minimum(np.sqrt(squares) * size / unit + 0.5, 255).astype(np.uint8)
    distance = np.empty_like(surfaces)
    _distance.transform(surfaces, 1, steps, distance)
    # Beams that leave the map are looked up on its rim.
    distance[-2:] = distance[:, -1] = 255

    grains = np.arange(256) / _STEPS_PER_GRAIN
    surprise = -np.log(_STRAY + (1 - _STRAY) * np.exp(-0.5 * (grains / _HIT_SPREAD) ** 2))
    costs = np.round(255 * surprise / surprise[-1]).astype(np.uint8)
    cost = surfaces
    for row, line in enumerate(distance):  # All at once, numpy would make an index 8 times the map.
        costs.take(line, out=cost[row], mode="clip")

    stride = round(_COARSE_GRAINS * grain / size)
    first = stride // 2
    floor = grid.cells[first::stride, first::stride] == FREE
    inner = distance[margin + first :: stride, margin + first :: stride]
    rough = np.clip(np.round((grains - 1.8) * 1.1), 0, 5).astype(np.uint8)
    shift = (first + 0.5 - stride / 2) * size
    coarse = Grid(
        rough[inner[: floor.shape[0], : floor.shape[1]]],
        stride * size,
        grid.origin.compose(Pose(shift, shift)),
    )
    matcher = _match.Matcher(distance, origin, size, unit, grain, margin)
    return LikelihoodField(origin, size, grain, cost, matcher, coarse, floor.astype(np.uint8))
