"""The stored road network. Its calls block, so keep them off the loop."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sql

from ..._common.geometry import Floats
from ..._maps.geodesy import metres_per_degree
from ..._maps.road_model import PIECE, Pieces
from .._database import Database
from . import update
from .road import Road
from .schema import migrate, roads, stretches
from .tiles import by_tile, chunks, tiles_near, within

_IN_TILES = stretches.c.tile.in_(sql.bindparam("tiles", expanding=True))
_PIECES = sql.select(stretches.c.pieces).where(_IN_TILES).order_by(*stretches.primary_key)


class RoadStore:
    """Roads in the hub's database, cut into pieces and indexed by tile."""

    def __init__(self, database: Database) -> None:
        self._database = database
        migrate(database)

    def near(self, route: Floats, radius: float) -> Pieces:
        """The model within ``radius`` of a line through one or more [latitude, longitude]."""
        tiles = tiles_near(route, radius)
        with self._database.read() as connection:
            rows = (connection.scalars(_PIECES, {"tiles": some}).all() for some in chunks(tiles))
            pieces = np.frombuffer(b"".join(blob for blobs in rows for blob in blobs), PIECE)
        return pieces[within(pieces["latitude"], pieces["longitude"], route, radius)]

    def geojson(self, latitude: float, longitude: float, radius: float) -> dict[str, Any]:
        """The roads in the tiles round a position, for drawing: a MultiLineString each."""
        query = sql.select(roads.c.key, roads.c.name, stretches.c.pieces).join(stretches)
        lines: dict[tuple[str, str], list[Any]] = defaultdict(list)
        with self._database.read() as connection:
            for some in chunks(tiles_near(np.array([[latitude, longitude]]), radius)):
                for key, name, blob in connection.execute(query.where(_IN_TILES), {"tiles": some}):
                    lines[key, name] += _ends(np.frombuffer(blob, PIECE)).round(7).tolist()
        features = [
            {
                "type": "Feature",
                "properties": {"key": key, "name": name},
                "geometry": {"type": "MultiLineString", "coordinates": coordinates},
            }
            for (key, name), coordinates in lines.items()
        ]
        return {"type": "FeatureCollection", "features": features}

    def put(self, batch: Sequence[Road], source: str) -> Counter[str]:
        """Counts the roads that were added, updated and unchanged."""
        outcomes: Counter[str] = Counter()
        batch = list({road.key: road for road in batch}.values())
        tiled = {road.key: dict(by_tile(road.pieces)) for road in batch}
        with self._database.write("roads") as connection:
            occupants = _roads_by_tile(
                connection, {tile for each in tiled.values() for tile in each}
            )
            similar = {
                road.key: _possible_duplicates(road.key, tiled[road.key], occupants)
                for road in batch
            }
            stored = _load(connection, set(tiled).union(*similar.values()))
            fresh, gone = [], set()
            for road in batch:
                pieces: Pieces | None = road.pieces
                if road.key in stored:
                    pieces, replaced = update.merged(road, stored[road.key]), [road.key]
                else:
                    # A road of this same batch stays, whatever this one has in common with it.
                    others = {key: stored[key] for key in similar[road.key] if key not in gone}
                    found = update.supersedes(road.pieces, others)
                    replaced = [key for key in found or () if key not in tiled]
                    pieces = None if found is None else pieces
                if pieces is None:
                    outcomes["unchanged"] += 1
                    continue
                outcomes["updated" if replaced else "added"] += 1
                gone.update(replaced)
                fresh.append(road._replace(pieces=pieces))
            for some in chunks(sorted(gone)):
                connection.execute(roads.delete().where(roads.c.key.in_(some)))
            if fresh:
                _insert(connection, fresh, source)
        return outcomes

    def sources(self) -> list[tuple[str, int, float, float]]:
        """For each file: its name, its roads, their metres, and the metres that have heights."""
        sums = map(sql.func.sum, (roads.c.metres, roads.c.metres_with_heights))
        query = sql.select(roads.c.source, sql.func.count(), *sums).group_by(roads.c.source)
        with self._database.read() as connection:
            return [tuple(row) for row in connection.execute(query)]

    def remove(self, source: str) -> int:
        with self._database.write("roads") as connection:
            return connection.execute(roads.delete().where(roads.c.source == source)).rowcount


def _roads_by_tile(connection: sql.Connection, tiles: set[int]) -> dict[int, list[str]]:
    found = defaultdict(list)
    query = sql.select(stretches.c.tile, stretches.c.road).where(_IN_TILES)
    for some in chunks(sorted(tiles)):
        for tile, key in connection.execute(query, {"tiles": some}):
            found[tile].append(key)
    return found


def _possible_duplicates(
    key: str, tiles: Iterable[int], occupants: dict[int, list[str]]
) -> list[str]:
    """The stored roads that might be the same as this one under another key."""
    near = {other for tile in tiles for other in occupants[tile]}
    return sorted(other for other in near if not (update.is_named(key) and update.is_named(other)))


def _load(connection: sql.Connection, keys: set[str]) -> dict[str, Pieces]:
    blobs: dict[str, bytes] = defaultdict(bytes)
    query = sql.select(stretches.c.road, stretches.c.pieces)
    for some in chunks(sorted(keys)):
        for key, blob in connection.execute(query.where(stretches.c.road.in_(some))):
            blobs[key] += blob
    return {key: np.frombuffer(blob, PIECE) for key, blob in blobs.items()}


def _insert(connection: sql.Connection, fresh: list[Road], source: str) -> None:
    heads = [
        {
            "key": key,
            "name": name,
            "source": source,
            "metres": float(pieces["length"].sum()),
            "metres_with_heights": float(pieces["length"][~np.isnan(pieces["height"])].sum()),
        }
        for key, name, pieces, _ in fresh
    ]
    parts = [
        {"tile": tile, "road": road.key, "pieces": pieces.tobytes()}
        for road in fresh
        for tile, pieces in by_tile(road.pieces)
    ]
    connection.execute(roads.insert(), heads)
    connection.execute(stretches.insert(), parts)


def _ends(pieces: Pieces) -> Floats:
    """N x 2 x (longitude, latitude)."""
    east, north = metres_per_degree(pieces["latitude"])
    heading, half = pieces["heading"], pieces["length"] / 2
    reach = np.column_stack((half * np.cos(heading) / east, half * np.sin(heading) / north))
    middles = np.column_stack((pieces["longitude"], pieces["latitude"]))
    return np.stack((middles - reach, middles + reach), axis=1)
