"""The obstacle layer: what sensors see that the map does not show, in the map's frame."""

import math
from collections import defaultdict
from collections.abc import Sequence

from ..._common.geometry import Floats, Pose
from ..._common.timing import Periodic
from ..._maps.costmap import Costmap
from ..._protocol.rides import Point
from ...drivers._readings import Scan
from ...ext import _points
from .._config.config import Config
from .._safety.points import ObstaclePoints, hits_within
from .lanes import clear_of

EXPLAINED = 0.09
"""A hit this near (m) to something on the map is taken for it. Otherwise the pose's error would
thicken every wall, and close narrow doors."""
_PERIOD = 0.2
"""Seconds between the scans that are used of each sensor, which is enough for planning."""


class ObstacleLayer(ObstaclePoints):
    """The points that the global planner goes round."""

    def __init__(self) -> None:
        super().__init__()
        self._turns: defaultdict[str, Periodic] = defaultdict(lambda: Periodic(_PERIOD))

    def wants(self, scan: Scan) -> bool:
        return self._turns[scan.source].due(scan.stamp)

    def on_scan(self, scan: Scan, robot: Pose, costmap: Costmap, config: Config) -> None:
        reach, life = config.navigation.obstacle_range, config.navigation.obstacle_memory
        hits = robot.transform(hits_within(scan, config.footprint, reach))
        self.observe(scan, robot, hits[costmap.clearance_at(hits) > EXPLAINED], reach, life)

    def clear_near(self, places: Sequence[Point], room: float) -> None:
        """Drop the points that are known to be another robot, which has moved on."""
        self.rows = self.rows[clear_of(self.points, places, room)]

    def keep_until(self, expiry: float) -> None:
        """Let no point that is here now expire sooner. It can still be seen to have gone."""
        self.rows[:, 2] = self.rows[:, 2].clip(min=expiry)

    def keep_no_longer(self, expiry: float) -> None:
        self.rows[:, 2] = self.rows[:, 2].clip(max=expiry)

    def first_near(self, path: Floats, radius: float) -> int | None:
        """The first point of a path that has an obstacle within ``radius``."""
        index = _points.first_near(self.rows, path, radius) if len(self.rows) else -1
        return None if index < 0 else index

    def nearest_ahead(self, robot: Pose) -> float:
        return _points.nearest_ahead(self.rows, *robot) if len(self.rows) else math.inf
