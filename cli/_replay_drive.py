"""Runs the robot's filter over a recorded drive, with a road file in the place of the hub."""

import math
from collections.abc import Iterator

import numpy as np

from .._common.errors import WaypostError
from .._common.geometry import Floats
from .._maps.geodesy import separation
from .._maps.road_model import PIECE, Pieces, RoadModel
from ..daemon._config.roads import RoadSettings, Start
from ..daemon._features.roads.estimator import LEG, RoadBelief, RoadPosition, advance, begin
from ..daemon._features.roads.reckoning import Reckoner
from ..hub._roads.tiles import by_tile, tiles_near, within

FARTHEST_START = 100.0
"""Metres from the nearest road beyond which a start is taken to be a mistake."""


def check_start(start: Start, pieces: Pieces, source: str) -> None:
    def nearest(latitude: float, longitude: float) -> float:
        return float(separation(pieces["latitude"], pieces["longitude"], latitude, longitude).min())

    if (distance := nearest(start.latitude, start.longitude)) <= FARTHEST_START:
        return
    far = f"{distance:,.0f} m" if distance < 10_000 else f"{distance / 1000:,.0f} km"
    swapped = nearest(start.longitude, start.latitude) < min(distance, 10_000)
    raise WaypostError(
        f"The start (latitude {start.latitude:.6f}, longitude {start.longitude:.6f}) is {far} from"
        f" the nearest road in {source}. "
        + (
            "Latitude and longitude seem to be swapped, in the start or in the roads."
            if swapped
            else f"It must be within {FARTHEST_START:g} m: check it, and that the roads cover it."
        )
    )


def localise(
    samples: Floats, pieces: Pieces, start: Start, settings: RoadSettings, seed: int = 0
) -> Iterator[tuple[RoadPosition, RoadBelief]]:
    """A position for each row of time, speed, yaw and pitch, from that row and earlier ones."""
    tiles, path = dict(by_tile(pieces)), Reckoner()
    before, speed_before, yaw, pitch = samples[0].tolist()
    belief = begin(settings, start, path.advance(before, 0.0, yaw, pitch), True, seed)
    model, due = None, -math.inf
    for time, speed, yaw, pitch in map(np.ndarray.tolist, samples):
        mark = path.advance(time, (time - before) * (speed + speed_before) / 2, yaw, pitch)
        before, speed_before = time, speed
        if mark.distance(belief.mark) >= LEG:
            if model is None or mark.travelled >= due:
                centre, radius = np.array([belief.at(mark).degrees]), settings.radius
                found = (tiles[tile] for tile in tiles_near(centre, radius) if tile in tiles)
                near = np.concatenate([np.empty(0, PIECE), *found])
                near = near[within(near["latitude"], near["longitude"], centre, radius)]
                model, due = RoadModel(near, centre, radius), mark.travelled + radius / 2
            belief = advance(belief, mark, (model,))
        yield belief.at(mark), belief
