"""Choosing among offers: one driver, or several one after another."""

from collections.abc import Mapping
from typing import NamedTuple

from ...._protocol.rides import Offer
from ..._config.hitchhiking import HitchhikingSettings

_MAX_RIDES = 4
"""Rides in one trip. Each change of driver costs time, and can fail."""
_TRANSFER_GAP = 1.0
"""Metres left between two rides, as room to get off one and line up for the next."""
_TRANSFER_TIME = 10.0
"""Seconds allowed for each such change, when judging who arrives first."""


class Choice(NamedTuple):
    """A ride from ``board`` to ``leave`` metres along the hitchhiker's path, ``metres`` long in
    all."""

    driver: str
    board: float
    leave: float
    metres: float


def choose(
    offers: Mapping[str, Offer], settings: HitchhikingSettings, priority: int, speed: float
) -> list[Choice]:
    """The rides to take, in order along the path.

    Offers are taken greedily, best first. Each gets the longest stretch that is still free, if
    neither robot would have to wait too long for the other.
    """

    def rank(name: str) -> tuple[float, float, str]:
        profile, distance = -offers[name].profile, offers[name].distance
        first, second = (profile, distance) if settings.choose == "profile" else (distance, profile)
        return first, second, name

    chosen: list[Choice] = []
    for name in sorted(offers, key=rank):
        offer = offers[name]
        board, leave = _longest_gap(offer, chosen)
        metres = leave - board + (offer.beyond if leave == offer.leave else 0.0)
        our_arrival = board / speed + _TRANSFER_TIME * sum(each.board < board for each in chosen)
        its_arrival = (offer.distance + board - offer.board) / offer.speed
        in_time = -offer.patience <= its_arrival - our_arrival <= settings.patience(priority)
        if metres >= settings.min_ride and leave > board and in_time and len(chosen) < _MAX_RIDES:
            chosen.append(Choice(name, board, leave, metres))
            chosen.sort(key=lambda each: each.board)
    return chosen


def _longest_gap(offer: Offer, chosen: list[Choice]) -> tuple[float, float]:
    """The longest part of the offer that no chosen ride covers."""
    starts = [offer.board, *(max(each.leave + _TRANSFER_GAP, offer.board) for each in chosen)]
    ends = [*(min(each.board - _TRANSFER_GAP, offer.leave) for each in chosen), offer.leave]
    return max(zip(starts, ends, strict=True), key=lambda gap: gap[1] - gap[0])
