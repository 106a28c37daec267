"""Where two robots' paths run together."""

from typing import NamedTuple

import numpy as np

from ...._common.path import Path
from ...._maps.costmap import Costmap
from ..._navigation.lanes import LANES


class OverlapParams(NamedTuple):
    """In metres. Chosen by judgement, and checked on the simulated hitchhiking scenarios."""

    together: float = 2.0
    aligned: float = 0.5
    """Paths this near, with a higher cosine and no wall between them, are one way."""
    swerve: float = 3.0
    """For so long they may part, as round an obstacle, and still be one way."""
    at_the_end: float = 0.5
    """Beyond the ends of the driver's path, only points this near count."""


_P = OverlapParams()


class Stretch(NamedTuple):
    """From ``board`` to ``leave`` metres along one lane; it begins ``distance`` along the other."""

    board: float
    leave: float
    distance: float
    to_the_end: bool


def common(
    costmap: Costmap, theirs: Path, ours: Path, rider: float = 0, driver: float = 0
) -> Stretch | None:
    """The longest stretch of ``theirs`` that ``ours`` covers in the same direction, and all along
    which a rider of that radius fits. One no wider than the driver fits wherever that does."""
    index, apart, cosine = theirs.beside(ours)
    together = (apart < _P.together + ours.step / 2) & (cosine > _P.aligned)
    together &= (index % (len(ours.points) - 1) > 0) | (apart < _P.at_the_end)
    for share in np.linspace(0, 1, 16):
        between = theirs.points + share * (ours.points[index] - theirs.points)
        together &= costmap.clearance_at(between) > LANES.slack
    tight = costmap.clearance_at(ours.points) < (rider + LANES.bay_room if rider > driver else 0)
    found = np.flatnonzero(together & ~tight[index])
    squeezed = np.diff(tight.cumsum()[index[found]]) != 0
    runs = np.split(
        found, np.flatnonzero((np.diff(found) * theirs.step > _P.swerve) | squeezed) + 1
    )
    if not len(run := max(runs, key=len)):
        return None
    first, last = int(run[0]), int(run[-1])
    to_the_end = (len(together) - 1 - last) * theirs.step < 2 * _P.at_the_end
    return Stretch(
        first * theirs.step, last * theirs.step, int(index[first]) * ours.step, to_the_end
    )
