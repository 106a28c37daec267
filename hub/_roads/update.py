"""Decides what an imported road does to the stored ones, so that none is there twice."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._maps.geodesy import Enu
from ..._maps.road_model import Pieces
from .road import Road
from .tiles import Mask


class RoadMergeParams(NamedTuple):
    """When two roads count as the same. The values were chosen by judgement."""

    max_offset: float = 1.0
    """Metres sideways within which a piece lies on another."""
    max_angle: float = np.radians(30)
    """Radians by which their headings may differ."""
    replace_share: float = 0.9
    """The share of a stored road's length that a new one must cover to replace it."""
    min_new_metres: float = 2.0
    """A road is stored if it adds more than these metres to its neighbours."""
    min_new_share: float = 0.1
    """It is also stored if it adds more than this share of its own length."""


_P = RoadMergeParams()


def is_named(key: str) -> bool:
    """Whether the key is an OpenStreetMap id. Roads with two different ids are never merged."""
    return key.startswith("osm:")


def merged(new: Road, old: Pieces) -> Pieces | None:
    """What to store under a key that is there already, or None to leave it."""
    pieces, stored = new.pieces, _as_set(old)
    if _as_set(pieces) == stored:
        return None
    still_there = covered(old, pieces)
    # Neighbouring extracts each hold their own part of a way that crosses the border.
    kept = ~still_there if new.partial else np.zeros(len(old), bool)
    # A file without heights does not undo the work of a terrain model.
    if not has_heights(pieces) and (surveyed := still_there & ~np.isnan(old["height"])).any():
        kept |= surveyed
        pieces = pieces[~covered(pieces, old[surveyed])]
    pieces = np.concatenate((pieces, old[kept]))
    return None if _as_set(pieces) == stored else pieces


def supersedes(new: Pieces, neighbours: Mapping[str, Pieces]) -> list[str] | None:
    """The keys of the neighbours that a road replaces, or None if it adds nothing to them."""
    if not neighbours:
        return []
    others = np.concatenate(list(neighbours.values()))
    better = others[~np.isnan(others["height"])] if has_heights(new) else others
    least = min(_P.min_new_metres, _P.min_new_share * new["length"].sum())
    if new["length"][~covered(new, better)].sum() <= least:
        return None
    ends = np.cumsum([len(pieces) for pieces in neighbours.values()])[:-1]
    masks = np.split(covered(others, new), ends)
    return [
        key
        for (key, old), mask in zip(neighbours.items(), masks, strict=True)
        if old["length"][mask].sum() >= _P.replace_share * old["length"].sum()
        and (has_heights(new) or not has_heights(old))
    ]


def covered(pieces: Pieces, others: Pieces) -> Mask:
    """Which pieces lie on one of the others, and run the same way or the opposite."""
    frame, mask = Enu(pieces["latitude"][0], pieces["longitude"][0]), np.zeros(len(pieces), bool)
    x, y = frame.flatten(pieces["latitude"], pieces["longitude"])
    ox, oy = frame.flatten(others["latitude"], others["longitude"])
    for start in range(0, len(pieces), 64):
        some = slice(start, start + 64)
        near = abs(ox - x[some].mean()) < np.ptp(x[some]) + 5
        near &= abs(oy - y[some].mean()) < np.ptp(y[some]) + 5
        heading, half = others["heading"][near], others["length"][near] / 2
        dx, dy = x[some, None] - ox[near], y[some, None] - oy[near]
        on = abs(dx * np.cos(heading) + dy * np.sin(heading)) <= half + _P.max_offset / 2
        on &= abs(dy * np.cos(heading) - dx * np.sin(heading)) <= _P.max_offset
        on &= abs(np.cos(pieces["heading"][some, None] - heading)) >= np.cos(_P.max_angle)
        mask[some] = on.any(axis=1)
    return mask


def has_heights(pieces: Pieces) -> bool:
    return not np.isnan(pieces["height"]).all()


def _as_set(pieces: Pieces) -> set[bytes]:
    return {piece.tobytes() for piece in pieces}
