"""Serves roads and places over the bus."""

from typing import Any

import numpy as np

from ..._common.errors import WaypostError
from ..._protocol import road_store
from ..._protocol.requests import Answer, Question
from ..._protocol.road_store import Batch, Contents, Named, ReferencePicture, Source, Tally
from ..._protocol.roads import (
    MAX_PIECES,
    MODEL,
    PLACE,
    ModelAnswer,
    ModelRequest,
    PlaceAnswer,
    PlaceRequest,
)
from .._database import Database
from .._hub import Hub, HubPart
from .._requests import Asker, Handler
from .batches import from_batch
from .gallery import Gallery
from .store import RoadStore

_MAX_PLACES = 2000
"""Positions of reference pictures in one answer, which keeps the message small."""


class RoadService(HubPart):
    """Answers robots' requests for roads and places, and operators' imports."""

    def __init__(self, database: Database) -> None:
        self.store, self.gallery = RoadStore(database), Gallery(database)
        # Matching and importing are slow, so each has a lane of its own.
        self.handlers: dict[Question[Any, Any], tuple[Handler[Any, Any], str]] = {
            MODEL: (self._model, "roads"),
            PLACE: (self._place, "places"),
            road_store.PUT_ROADS: (self._put_roads, "road-imports"),
            road_store.PUT_PICTURE: (self._put_picture, "road-imports"),
            road_store.REMOVE: (self._remove, "road-imports"),
            road_store.LIST: (self._list, "road-imports"),
        }

    def _model(self, _: Asker, request: ModelRequest, __: bytes) -> Answer[ModelAnswer]:
        route = np.array(request.route)
        pieces = self.store.near(route, request.radius)
        if len(pieces) > MAX_PIECES:
            raise WaypostError(
                f"That area has {len(pieces):,} pieces of road, and a model at most {MAX_PIECES:,}:"
                " ask for a smaller radius or a shorter route."
            )
        if not len(pieces):
            return Answer(ModelAnswer([], self._why_empty(request)))
        places = self.gallery.near(route, request.radius)[:_MAX_PLACES]
        positions = [(place.latitude, place.longitude) for place in places]
        return Answer(ModelAnswer(positions), pieces.tobytes())

    def _why_empty(self, request: ModelRequest) -> str:
        latitude, longitude = request.route[0]
        text = (
            f"The hub has no road within {request.radius:g} m of latitude {latitude:.3f},"
            f" longitude {longitude:.3f}."
        )
        if abs(longitude) <= 90 and len(self.store.near(np.array([[longitude, latitude]]), 1000)):
            return f"{text} It has with the two swapped: check the position and the road file."
        return f"{text} Check the position, or add roads with `waypost roads import`."

    def _place(self, _: Asker, request: PlaceRequest, jpeg: bytes) -> PlaceAnswer:
        return PlaceAnswer(self.gallery.recognise(request, jpeg))

    def _put_roads(self, _: Asker, batch: Batch, blob: bytes) -> Tally:
        return Tally(**self.store.put(from_batch(batch, blob), batch.source))

    def _put_picture(self, _: Asker, picture: ReferencePicture, jpeg: bytes) -> Tally:
        return Tally(added=1) if self.gallery.put(picture, jpeg) else Tally(updated=1)

    def _remove(self, _: Asker, source: Named, __: bytes) -> Tally:
        return Tally(removed=self.store.remove(source.name) + self.gallery.remove(source.name))

    def _list(self, _: Asker, __: Named, ___: bytes) -> Contents:
        sources = [Source(*row) for row in self.store.sources()]
        sources += [Source(name, pictures=count) for name, count in self.gallery.sources().items()]
        return Contents(sorted(sources, key=lambda source: source.name))


def create(hub: Hub) -> HubPart:
    part = RoadService(hub.database)
    for question, (handler, lane) in part.handlers.items():
        hub.requests.serve(question, handler, lane, operators_only=question not in (MODEL, PLACE))
    return part
