"""What operators ask of the hub, to change its roads and reference pictures."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from ..._common.errors import WaypostError
from ..._maps.road_model import unpack
from ..._protocol.requests import Question
from ..._protocol.roads import Accuracy, Point, Text
from .road import Road

_BATCH_PIECES, _BATCH_ROADS = 20_000, 300


class RoadHead(Struct, frozen=True, array_like=True):
    key: Text
    name: Text
    pieces: Annotated[int, Meta(ge=1)]
    partial: bool


class Batch(Struct, frozen=True):
    """The pieces of each road follow in turn, as raw bytes."""

    source: Text
    roads: list[RoadHead]


class ReferencePicture(Struct, frozen=True):
    """A JPEG follows."""

    name: Text
    source: Text
    position: Point
    accuracy: Accuracy


class Named(Struct, frozen=True):
    name: Text = ""


class Tally(Struct, frozen=True):
    added: int = 0
    updated: int = 0
    unchanged: int = 0
    removed: int = 0


class Source(Struct, frozen=True):
    name: str
    roads: int = 0
    metres: float = 0.0
    metres_with_heights: float = 0.0
    pictures: int = 0


class Contents(Struct, frozen=True):
    sources: list[Source]


PUT_ROADS = Question("roads-put", Batch, Tally)
PUT_PICTURE = Question("roads-picture", ReferencePicture, Tally)
REMOVE = Question("roads-remove", Named, Tally)
LIST = Question("roads-list", Named, Contents)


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
