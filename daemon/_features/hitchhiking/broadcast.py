"""What a robot tells the one behind it: how it has moved, and where it is."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

from ...._protocol.rides import Handover, MapFrame, Track
from ..._config.hitchhiking import HitchhikingSettings
from ..._core.evidence import Estimate
from ..._core.peers import PeerLink
from .leader_role import BEAT

if TYPE_CHECKING:
    from ..._app.robot import Robot

_SAMPLE_INTERVAL = 0.09
_SAMPLES = 15
"""Enough to outlast the time for which a driver goes on unacknowledged."""


class LeaderBroadcast:
    def __init__(
        self,
        robot: Robot,
        settings: HitchhikingSettings,
        link: PeerLink,
        whereabouts: Callable[[], tuple[MapFrame, Estimate] | None],
    ) -> None:
        self._robot, self._settings, self._link = robot, settings, link
        self._whereabouts = whereabouts
        self._samples: deque[tuple[float, float, float, float]] = deque(maxlen=_SAMPLES)
        self._sent = -math.inf

    def tick(self, behind: str | None) -> None:
        robot, settings, latest = self._robot, self._settings, self._robot.track.latest
        if behind is None or latest is None:
            self._samples.clear()
            return
        if self._samples and latest.stamp < self._samples[-1][0] + _SAMPLE_INTERVAL:
            return
        x, y, yaw = (round(float(value), 4) for value in latest.pose)
        self._samples.append((round(latest.stamp, 4), x, y, yaw))
        if robot.now < self._sent + BEAT:
            return
        self._sent, handover, radius = robot.now, None, robot.config.robot.radius
        if known := self._whereabouts():
            frame, estimate = known
            handover = Handover(frame, estimate.pose, estimate.covariance.round(8).ravel().tolist())
        track = Track(
            radius=radius,
            tag_size=settings.tag_size,
            tag_offset=radius if settings.tag_offset is None else settings.tag_offset,
            odometry=list(self._samples),
            twist=latest.twist,
            handover=handover,
        )
        self._link.send(track, behind)
