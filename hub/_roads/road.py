"""A road as files give it, and the pieces it is cut into."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common.geometry import Floats
from ..._maps.geodesy import metres_per_degree, wrap_degrees
from ..._maps.road_model import PIECE, Pieces

LONGEST_GAP = 20_000.0
"""Metres between two points of a line. More is a typing error, or a break in a recording."""
_SHORTEST, _LONGEST = 1.0, 5.0
"""Metres. Points are thinned to about one in the first, since closer ones give a noisy heading. No
piece is longer than the second, so that one slope describes it."""
_SLOPE_SPAN = 5.0
"""Metres to either side over which a slope is taken, as heights are noisy."""

Heights = Callable[[Floats, Floats], Floats]
"""Gives the heights at arrays of latitudes and longitudes; NaN where unknown."""


@dataclass(frozen=True, eq=False)
class Line:
    """A polyline from a file. ``points`` are rows of latitude, longitude and height; a point that
    the file lacks is all NaN."""

    name: str
    points: Floats
    osm_id: int | None = None
    on_ground: bool = True
    """False for bridges and tunnels, whose height no terrain model knows."""


class Road(NamedTuple):
    """A line cut into pieces, with the key under which it is stored."""

    key: str
    name: str
    pieces: Pieces
    partial: bool = False
    """The file held only some of it."""


def key_of(line: Line) -> str:
    """A road's key: its OpenStreetMap id, or else a hash of its points that ignores direction."""
    if line.osm_id:
        return f"osm:{line.osm_id}"
    plan = np.round(np.nan_to_num(line.points[:, :2]) * 1e6).astype("<i8")
    return "line:" + hashlib.sha256(min(plan.tobytes(), plan[::-1].tobytes())).hexdigest()[:24]


def gaps(points: Floats) -> Floats:
    """Metres from each point to the next."""
    return np.hypot(*_spans(points))


def cut(line: Line, terrain: Heights | None = None) -> Pieces:
    """Cut a line into short pieces. The terrain model is used only where the file lacks heights."""
    lengths = gaps(line.points)
    breaks = np.flatnonzero(~(lengths <= LONGEST_GAP)) + 1
    runs = [run for run in np.split(line.points, breaks) if len(run) > 1]
    pieces = [_cut_run(run, terrain if line.on_ground else None) for run in runs]
    return np.concatenate([np.empty(0, PIECE), *pieces])


def _spans(points: Floats) -> tuple[Floats, Floats]:
    east, north = metres_per_degree((points[1:, 0] + points[:-1, 0]) / 2)
    return east * wrap_degrees(np.diff(points[:, 1])), north * np.diff(points[:, 0])


def _cut_run(points: Floats, terrain: Heights | None) -> Pieces:
    stretch = np.floor(np.r_[0, np.cumsum(gaps(points))] / _SHORTEST)
    points = points[np.r_[True, np.diff(stretch)[:-1] > 0, True]]
    points[:, 1] = np.unwrap(points[:, 1], period=360)
    counts = np.ceil(gaps(points) / _LONGEST - 1e-3).astype(int)
    if not counts.any():
        return np.empty(0, PIECE)
    at, known = np.arange(counts.sum() + 1), np.r_[0, np.cumsum(counts)]
    ends = np.column_stack([np.interp(at, known, column) for column in points.T])
    if terrain and np.isnan(ends[:, 2]).any():
        ends[:, 2] = terrain(ends[:, 0], wrap_degrees(ends[:, 1]))

    east, north = _spans(ends)
    pieces, middles = np.empty(len(east), PIECE), (ends[1:] + ends[:-1]) / 2
    pieces["latitude"], pieces["longitude"] = middles[:, 0], wrap_degrees(middles[:, 1])
    pieces["heading"], pieces["length"] = np.arctan2(north, east), np.hypot(east, north)
    along = np.r_[0, np.cumsum(np.hypot(east, north))]
    centres = (along[1:] + along[:-1]) / 2
    back, ahead = np.maximum(centres - _SLOPE_SPAN, 0), np.minimum(centres + _SLOPE_SPAN, along[-1])
    rise = np.interp(ahead, along, ends[:, 2]) - np.interp(back, along, ends[:, 2])
    pieces["slope"] = np.arctan2(rise, ahead - back)
    pieces["height"] = np.where(np.isnan(rise), np.nan, middles[:, 2])
    return pieces
