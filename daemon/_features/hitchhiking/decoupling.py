"""Handing localisation over to the robot ahead, and taking it back however a ride has ended."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from ...._common.errors import Code, WaypostError
from ...._common.footprint import Footprint
from ...._common.tasks import BackgroundTasks, Task, pause, wait_until
from ..._core.evidence import Fix, FixKind
from ..._localization.localization import Localization
from ..._navigation.active_map import ActiveMap
from ..._navigation.lanes import clear_of
from ..._navigation.navigator import Navigator
from .booking import Booking

if TYPE_CHECKING:
    from .leader_tracker import LeaderTracker

_TASK = "decoupling"
_HEAD_START = 3.0
"""Seconds that a robot with no range sensor lets its driver get away."""
_LONGEST = 900.0
"""Seconds. Fetching and preparing a map have deadlines of their own, well within this one."""
_ITSELF = 0.1
"""An obstacle that the driver saw this near (m) to where the robot stands was the robot."""


class Decoupling:
    """It runs beside the robot's command, so that a cancel cannot leave it half done."""

    def __init__(
        self,
        navigator: Navigator,
        localization: Localization,
        maps: ActiveMap,
        tasks: BackgroundTasks,
    ) -> None:
        self._navigator, self._localization = navigator, localization
        self._maps, self._tasks = maps, tasks
        self._release: Callable[[], None] = lambda: None

    def couple(self, leader: LeaderTracker) -> None:
        self._release = self._localization.override(leader)

    def begin(self, leader: LeaderTracker, booking: Booking, as_agreed: bool) -> None:
        task = self._decouple(leader, booking, as_agreed)
        if next(task, None) is not None:  # At once, in case the daemon is closing.
            self._tasks.spawn(task, _TASK)

    def finish(self) -> Task[None]:
        if not (
            yield from wait_until(lambda: _TASK not in self._tasks, self._navigator.now, _LONGEST)
        ):
            raise WaypostError(
                "The robot did not get the map that its ride ended on.", Code.TIMEOUT
            )

    def _decouple(self, leader: LeaderTracker, booking: Booking, as_agreed: bool) -> Task[None]:
        navigator, there = self._navigator, leader.estimate and leader.estimate.frame
        try:
            here = navigator.frame
            if (
                here
                and there
                and here != there
                and here.building
                and here.building == there.building
            ):
                yield from self._maps.switch((yield from self._maps.fetch(there.map, newest=False)))
        except WaypostError as error:
            text = f"The ride has ended on a map that is not to be had. {error}"
            navigator.report("ride", text, "alarm")
        finally:
            self._release()
        # Without a hand-over the robot's own dead reckoning stands, for its scans to mend.
        if (known := leader.estimate) and known.frame == navigator.frame:
            source, kind = f"ride behind {leader.name}", FixKind.RESET
            self._localization.apply(
                Fix(known.stamp, known.pose, known.covariance, source, kind=kind)
            )
        if pose := navigator.pose():
            points, size = booking.obstacles(navigator.frame), navigator.footprint.circumscribed
            navigator.add_obstacles(points[clear_of(points, [pose[:2]], size + _ITSELF)])
        if not navigator.has_ranges:  # Nothing else would tell it of the robot in front.
            if not as_agreed and pose and (ahead := leader.pose) and leader.track:
                centre = pose.compose(navigator.track.pose.to(ahead))
                navigator.add_obstacles(Footprint(leader.track.radius).outline(centre))
            yield from pause(navigator.now, _HEAD_START)
