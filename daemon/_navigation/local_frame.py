"""Driving a short way with no map and no pose, by odometry and what the range sensors see."""

from dataclasses import replace

import numpy as np

from ..._common.geometry import Pose
from ..._common.tasks import Task, result_of
from ..._maps import costmap
from ..._maps.grid import FREE, Grid, SiteMap
from ..._protocol.robot import Status
from .._core.evidence import Estimate
from .._core.track import OdometryTrack
from .navigator import PLANNING_TIME, Navigator

_CELL = 0.05
"""Metres, as in a usual map."""


class DeadReckoning:
    """Odometry as a ``PoseSource``, for ``Navigator.in_frame``."""

    status = Status.TRACKING

    def __init__(self, track: OdometryTrack) -> None:
        self._track, self.pose_at = track, track.at

    @property
    def tracked(self) -> Estimate | None:
        latest = self._track.latest
        return Estimate(latest.stamp, latest.pose, np.zeros((3, 3))) if latest else None


def local_costmap(navigator: Navigator, reach: float) -> Task[costmap.Costmap]:
    """Open floor for ``reach`` metres all round, in odometry's frame. On it, walls are obstacles
    like any other. A robot that knows where it is keeps its map's masks."""
    here, side = navigator.track.pose, round(2 * reach / _CELL)
    grid = Grid(np.full((side, side), FREE, np.uint8), _CELL, Pose(here.x - reach, here.y - reach))
    blank, clearances = SiteMap("", grid), navigator.config.clearances
    if navigator.frame and (pose := navigator.pose()):
        site_map, frame = navigator.costmap.site_map, here.compose(pose.inverse())

        def moved(mask: Grid) -> Grid:
            return replace(mask, origin=frame.compose(mask.origin))

        keepout, speed = site_map.keepout, site_map.speed
        speed = speed and replace(speed, grid=moved(speed.grid))
        blank = SiteMap("", grid, keepout and moved(keepout), speed)
    job = navigator.workers.submit("maps", lambda: costmap.prepare(blank, clearances))
    return result_of(job, navigator.now, PLANNING_TIME, "Preparing to drive")
