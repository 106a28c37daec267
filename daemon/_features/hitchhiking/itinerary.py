"""Choosing among offers: one driver, or several one after another."""

from collections.abc import Mapping
from typing import NamedTuple

from ...._protocol.rides import Offer
from ..._config.hitchhiking import HitchhikingSettings

_MOST_RIDES = 4
_CHANGE = 1.0
"""Metres between getting off and getting on."""
_CHANGE_TIME = 10.0


class Choice(NamedTuple):
    """From ``board`` to ``leave`` metres along the hitchhiker's path, and ``metres`` in all."""

    driver: str
    board: float
    leave: float
    metres: float


def choose(
    offers: Mapping[str, Offer], settings: HitchhikingSettings, priority: int, speed: float
) -> list[Choice]:
    """The best driver that neither has to wait too long for, then those that fit before and after
    it; in the order of riding."""

    def merit(name: str) -> tuple[float, float, str]:
        profile, distance = -offers[name].profile, offers[name].distance
        first, second = (profile, distance) if settings.choose == "profile" else (distance, profile)
        return first, second, name

    chosen: list[Choice] = []
    for name in sorted(offers, key=merit):
        offer = offers[name]
        board, leave = _longest_gap(offer, chosen)
        metres = leave - board + (offer.beyond if leave == offer.leave else 0.0)
        ours = board / speed + _CHANGE_TIME * sum(each.board < board for each in chosen)
        theirs = (offer.distance + board - offer.board) / offer.speed
        in_time = -offer.patience <= theirs - ours <= settings.patience(priority)
        if metres >= settings.min_ride and leave > board and in_time and len(chosen) < _MOST_RIDES:
            chosen.append(Choice(name, board, leave, metres))
            chosen.sort(key=lambda each: each.board)
    return chosen


def _longest_gap(offer: Offer, chosen: list[Choice]) -> tuple[float, float]:
    starts = [offer.board, *(max(each.leave + _CHANGE, offer.board) for each in chosen)]
    ends = [*(min(each.board - _CHANGE, offer.leave) for each in chosen), offer.leave]
    return max(zip(starts, ends, strict=True), key=lambda gap: gap[1] - gap[0])
