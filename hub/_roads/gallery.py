"""The reference pictures, kept as features, and the search among them. Its calls block."""

import hashlib
import io
import math

import numpy as np
import sqlalchemy as sql
from msgspec.structs import replace

from ..._common.errors import WaypostError
from ..._common.geometry import Bytes, Floats
from ..._maps.geodesy import separation
from ..._protocol.road_store import ReferencePicture
from ..._protocol.roads import PICTURE_SIDE, Place, PlaceRequest
from ...drivers._readings import Lens
from .._database import Database
from .schema import migrate, places
from .tiles import chunks, tile_of, tiles_near, within

MAX_CANDIDATES = 8
"""The nearest reference pictures that a query is matched with. It bounds the query's time."""
_FEWEST_FEATURES = 50
"""Features that a reference picture must have. With fewer it would seldom give enough pairs."""


class Gallery:
    """Stores reference pictures by position, and recognises a place from a robot's picture."""

    def __init__(self, database: Database) -> None:
        self._database = database
        migrate(database)

    def put(self, picture: ReferencePicture, jpeg: bytes) -> bool:
        """Store a picture, and return whether it is new. A known one takes the new position."""
        from .matching import describe

        grey, key = _decode(jpeg), hashlib.sha256(jpeg).hexdigest()[:24]
        upright, turned = describe(grey, upright=True), describe(grey, upright=False)
        if len(upright.points) < _FEWEST_FEATURES:
            raise WaypostError(f"{picture.name} shows too little detail to be recognised.")
        latitude, longitude = picture.position
        row = places.insert().values(
            key=key,
            name=picture.name,
            source=picture.source,
            tile=int(tile_of(latitude, longitude)),
            latitude=latitude,
            longitude=longitude,
            accuracy=picture.accuracy,
            upright=upright.pack(),
            turned=turned.pack(),
        )
        with self._database.write("places") as connection:
            replaced = connection.execute(places.delete().where(places.c.key == key)).rowcount
            connection.execute(row)
        return not replaced

    def near(self, route: Floats, radius: float) -> list[Place]:
        query = sql.select(*(places.c[name] for name in Place.__struct_fields__))
        with self._database.read() as connection:
            found = [
                Place(*row)
                for some in chunks(tiles_near(route, radius))
                for row in connection.execute(query.where(places.c.tile.in_(some)))
            ]
        positions = np.reshape([(each.latitude, each.longitude) for each in found], (-1, 2))
        inside = within(positions[:, 0], positions[:, 1], route, radius)
        return [place for place, keep in zip(found, inside, strict=True) if keep]

    def recognise(self, request: PlaceRequest, jpeg: bytes) -> Place | None:
        """Of the places near where the picture was taken, the one whose view is most like it."""
        from . import matching

        grey = _decode(jpeg)
        distortion = (*request.distortion, *(0.0,) * (14 - len(request.distortion)))
        lens = Lens(grey.shape[1], grey.shape[0], *request.focal, *request.centre, distortion)
        nearby = self.near(np.array([request.position]), request.radius)
        nearby.sort(key=lambda each: separation(each.latitude, each.longitude, *request.position))
        candidates = {place.key: place for place in nearby[:MAX_CANDIDATES]}
        for column in (places.c.upright, places.c.turned) if candidates else ():
            query = sql.select(places.c.key, column).where(places.c.key.in_(candidates))
            with self._database.read() as connection:
                references = connection.execute(query).all()
            seen, found = matching.describe(grey, upright=column.name == "upright"), []
            for key, blob in references:
                if pairs := matching.match(seen, matching.PictureFeatures.unpack(blob)):
                    apart = matching.distance_apart(pairs, lens)
                    accuracy = min(100.0, math.hypot(candidates[key].accuracy, apart))
                    found.append(replace(candidates[key], accuracy=accuracy))
            if found:
                return min(found, key=lambda place: place.accuracy)
        return None

    def sources(self) -> dict[str, int]:
        query = sql.select(places.c.source, sql.func.count()).group_by(places.c.source)
        with self._database.read() as connection:
            return {row[0]: row[1] for row in connection.execute(query)}

    def remove(self, name: str) -> int:
        """Delete by the name of a picture, or of the table that listed it. Returns the count."""
        named = (places.c.source == name) | (places.c.name == name)
        with self._database.write("places") as connection:
            return connection.execute(places.delete().where(named)).rowcount


def _decode(jpeg: bytes) -> Bytes:
    from PIL.JpegImagePlugin import JpegImageFile

    try:
        with JpegImageFile(io.BytesIO(jpeg)) as image:
            if max(image.size) > PICTURE_SIDE or min(image.size) < 32:
                raise WaypostError(f"A picture's sides must be of 32 to {PICTURE_SIDE} pixels.")
            return np.asarray(image.convert("L"))
    except (OSError, SyntaxError, ValueError) as error:
        raise WaypostError("The picture is not a whole JPEG.") from error
