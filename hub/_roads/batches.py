"""Packs roads into messages for the hub, and unpacks them there."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._common.errors import WaypostError
from ..._maps.road_model import unpack
from ..._protocol.road_store import Batch, RoadHead
from .road import Road

_BATCH_PIECES, _BATCH_ROADS = 20_000, 300
"""Pieces and roads in one message, which keeps it under the size limit of a question."""


def to_batches(roads: Iterable[Road], source: str) -> Iterator[tuple[Batch, bytes]]:
    groups: list[list[Road]] = []
    count = 0
    for road in roads:
        count += len(road.pieces)
        if not groups or count > _BATCH_PIECES or len(groups[-1]) == _BATCH_ROADS:
            groups.append([])
            count = len(road.pieces)
        groups[-1].append(road)
    for group in groups:
        heads = [RoadHead(road.key, road.name, len(road.pieces), road.partial) for road in group]
        yield Batch(source, heads), b"".join(road.pieces.tobytes() for road in group)


def from_batch(batch: Batch, blob: bytes) -> list[Road]:
    pieces, counts = unpack(blob), [head.pieces for head in batch.roads]
    if sum(counts) != len(pieces):
        raise WaypostError("The roads and their pieces do not tally.")
    parts = np.split(pieces, np.cumsum(counts, dtype=int))
    return [
        Road(head.key, head.name, part, head.partial)
        for head, part in zip(batch.roads, parts, strict=False)
    ]
