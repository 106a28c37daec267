"""Driving to the first of several spots that nothing is standing on."""

from collections.abc import Sequence
from contextlib import closing

import numpy as np

from ...._common.errors import WaypostError
from ...._common.geometry import STILL, Pose
from ...._common.tasks import Task
from ...._maps.grid import Waypoint
from ..._navigation.navigator import Navigator

_ELBOW_ROOM = 0.05
_LOOK_INTERVAL = 0.5
_WAIT_FOR_ROOM = 5.0
_CHANGES_OF_MIND = 20


def drive_to_any(navigator: Navigator, spots: Sequence[Pose], face: bool = True) -> Task[Pose]:
    """Returns the spot reached. One is dropped for the next as soon as it is seen to be taken."""
    clock, usable = navigator.clock, [spot for spot in spots if _is_a_goal(navigator, spot)]
    for _ in range(_CHANGES_OF_MIND):
        give_up = clock() + _WAIT_FOR_ROOM * bool(usable)
        while not (free := _free(navigator, usable)) and clock() < give_up:
            yield STILL
        if not free:
            break
        spot, looked = free[0], clock()
        with closing(
            navigator.drive(Waypoint(spot.x, spot.y, spot.yaw if face else None))
        ) as drive:
            for twist in drive:
                yield twist
                if clock() > looked + _LOOK_INTERVAL:
                    looked = clock()
                    if not _free(navigator, [spot]):
                        break
            else:
                return spot
        usable.remove(spot)
        usable.append(spot)
    raise WaypostError("There is no room before the tag.")


def _is_a_goal(navigator: Navigator, spot: Pose) -> bool:
    try:
        navigator.check(Waypoint(spot.x, spot.y))
    except WaypostError:
        return False
    return True


def _free(navigator: Navigator, spots: Sequence[Pose]) -> list[Pose]:
    points, room = navigator.obstacles(), navigator.config.robot.radius + _ELBOW_ROOM
    return [spot for spot in spots if not (np.hypot(*(points - spot[:2]).T) < room).any()]
