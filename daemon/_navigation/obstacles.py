"""The obstacle layer: what sensors see that the map does not show, in the map's frame."""

from __future__ import annotations

import math

from ..._common.geometry import Floats, Pose
from ..._maps.costmap import Costmap
from ...drivers._readings import Scan
from ...ext import _points
from .._config.config import Config
from .._safety.points import ObstaclePoints, hits_within

EXPLAINED = 0.09
"""A hit this near (m) to something on the map is taken for it. Otherwise the pose's error would
thicken every wall, and close narrow doors."""
_INTERVAL = 0.18


class ObstacleLayer(ObstaclePoints):
    def __init__(self) -> None:
        super().__init__()
        self._used: dict[str, float] = {}

    def wants(self, scan: Scan) -> bool:
        """Five scans a second from each sensor are enough for planning."""
        return scan.stamp - self._used.get(scan.source, -math.inf) >= _INTERVAL

    def on_scan(self, scan: Scan, robot: Pose, costmap: Costmap, config: Config) -> None:
        self._used[scan.source] = scan.stamp
        reach, life = config.navigation.obstacle_range, config.navigation.obstacle_memory
        hits = robot.transform(hits_within(scan, config.footprint, reach))
        self.observe(scan, robot, hits[costmap.clearance_at(hits) > EXPLAINED], reach, life)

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
