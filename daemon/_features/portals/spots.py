"""Driving to the first of several spots that nothing is standing on."""

from collections.abc import Sequence
from functools import partial

from ...._common.errors import Code, WaypostError
from ...._common.geometry import Pose
from ...._common.tasks import Task, run_until, wait_until
from ...._common.timing import Periodic
from ...._maps.grid import Waypoint
from ..._navigation.lanes import is_free
from ..._navigation.navigate import drive
from ..._navigation.navigator import Navigator

_ELBOW_ROOM = 0.05
"""Metres to spare at a spot: about the pose's error."""
_LOOK_PERIOD, _WAIT_FOR_ROOM = 0.5, 5.0
"""Seconds between looks at the spot, and for which a passer-by may take up all of them."""
_CHANGES_OF_MIND = 20
"""More than a tag has spots, so that it ends even if each is taken as the robot comes."""


def drive_to_any(navigator: Navigator, spots: Sequence[Pose], face: bool = True) -> Task[Pose]:
    """Returns the spot reached. One is dropped for the next as soon as it is seen to be taken."""
    usable, looks = [spot for spot in spots if _is_a_goal(navigator, spot)], Periodic(_LOOK_PERIOD)

    def free() -> list[Pose]:
        things, room = navigator.obstacles(), navigator.footprint.circumscribed + _ELBOW_ROOM
        return [spot for spot in usable if is_free(spot, things, room)]

    def taken(spot: Pose) -> bool:
        # A robot that this one is giving way to may well pass over the spot.
        return not navigator.giving_way and looks.due(navigator.clock()) and spot not in free()

    for _ in range(_CHANGES_OF_MIND if usable else 0):
        if not (yield from wait_until(free, navigator.clock, _WAIT_FOR_ROOM)):
            break
        spot = free()[0]
        goal = Waypoint(spot.x, spot.y, spot.yaw if face else None)
        if not (yield from run_until(drive(navigator, goal), partial(taken, spot))):
            return spot
        usable.remove(spot)
        usable.append(spot)
    raise WaypostError("There is no room before the tag.", Code.BLOCKED)


def _is_a_goal(navigator: Navigator, spot: Pose) -> bool:
    try:
        navigator.check(Waypoint(spot.x, spot.y))
    except WaypostError:
        return False
    return True
