"""The robot-terrain inclination model: position, heading and slope along the roads."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from .._common.errors import WaypostError
from .._common.geometry import Floats
from .geodesy import Enu, Values

PIECE = np.dtype(
    [
        ("latitude", "<f8"),
        ("longitude", "<f8"),
        ("height", "<f4"),
        ("heading", "<f4"),
        ("slope", "<f4"),
        ("length", "<f4"),
    ]
)
"""A short straight stretch of road, by its middle, as it is stored and sent.

The heading is anticlockwise from east and the slope positive uphill. For the other direction of
travel, turn the one half round and negate the other. Unknown heights and slopes are NaN.
"""
Pieces: TypeAlias = np.ndarray[Any, np.dtype[np.void]]

_LIMITS = {"latitude": 90, "longitude": 180, "heading": 4, "length": 100}
"""The largest magnitudes in an undamaged piece: degrees, degrees, radians and metres."""
_EDGE_MARGIN = 15.0
"""Metres inside a model's edge within which a nearby road may be missing from it."""


@dataclass(frozen=True, eq=False)
class RoadModel:
    """Every road within ``radius`` of a route, N x 2 degrees. A route of one point is a disc."""

    pieces: Pieces
    route: Floats
    radius: float

    def covers(self, frame: Enu, x: float, y: float) -> bool:
        """Whether the roads that matter to a robot there are all in the model."""
        distance = distance_to_line(np.array([x]), np.array([y]), _projected(self, frame)[1])
        return bool(distance[0] <= self.radius - min(_EDGE_MARGIN, self.radius / 2))

    def table(self, frame: Enu) -> Floats:
        """Rows of x, y, height, cosine and sine of the heading, slope and half the length."""
        return _projected(self, frame)[0]


def unpack(blob: bytes) -> Pieces:
    if len(blob) % PIECE.itemsize == 0:
        pieces = np.frombuffer(blob, PIECE)
        if all((np.abs(pieces[name]) <= limit).all() for name, limit in _LIMITS.items()):
            return pieces
    raise WaypostError("The road model is damaged.")


def distance_to_line(x: Values, y: Values, line: Floats) -> Floats:
    """From each point to a line through one or more others, N x 2."""
    starts, spans = line, np.diff(line, axis=0, append=line[-1:])
    dx, dy = x[:, None] - starts[:, 0], y[:, None] - starts[:, 1]
    squares = np.maximum((spans**2).sum(axis=1), 1e-12)
    share = np.clip((dx * spans[:, 0] + dy * spans[:, 1]) / squares, 0, 1)
    nearest: Floats = np.hypot(dx - share * spans[:, 0], dy - share * spans[:, 1]).min(axis=1)
    return nearest


@lru_cache(maxsize=8)
def _projected(model: RoadModel, frame: Enu) -> tuple[Floats, Floats]:
    pieces = model.pieces
    heading = pieces["heading"] + frame.convergence(pieces["longitude"])
    columns = (
        *frame.flatten(pieces["latitude"], pieces["longitude"]),
        pieces["height"],
        np.cos(heading),
        np.sin(heading),
        pieces["slope"],
        pieces["length"] / 2,
    )
    route = np.column_stack(frame.flatten(model.route[:, 0], model.route[:, 1]))
    return np.column_stack(columns).astype(np.float32), route
