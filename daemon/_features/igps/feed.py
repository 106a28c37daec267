"""One unit's sightings of this robot, turned into fixes on the robot's own clock."""

import math
from collections import deque

import numpy as np

from ...._common.errors import WaypostError
from ...._common.geometry import Floats, Pose
from ...._common.ports import Message, Ports
from ...._protocol import topics
from ...._protocol.igps import Position
from ...._protocol.robot import Status
from ...._runtime.clocks import PeerClock
from ..._core.events import Report
from ..._core.evidence import Fix, Verdict
from ..._core.track import OdometryTrack
from ..._localization.localization import Localization

_CLOSEST_FIXES = 0.06
"""Seconds. Frames closer than this share their errors, and would only cost time."""
_SHUTTER_DOUBT = 0.01
"""Seconds by which a camera's stamp may miss the middle of its exposure."""
_ELSEWHERE = 0.3
"""Metres: further than a unit and the robot's estimate differ by, if both are right."""
_COMPLAIN_AFTER = 30
"""Rejected fixes in a row, or some seconds' worth."""


class Feed:
    """``frame`` is the map that the unit is calibrated on."""

    def __init__(
        self,
        ports: Ports,
        name: str,
        localization: Localization,
        track: OdometryTrack,
        report: Report,
        unit: str,
        frame: str | None,
    ) -> None:
        self._now, self._name, self._unit, self.frame = ports.clock, name, unit, frame
        self._localization, self._track, self._report = localization, track, report
        self.heard = self.believed = -math.inf
        """When the unit last saw the robot, and when it was last believed."""
        self.wanted = self._now()
        self._taken: deque[float] = deque(maxlen=64)
        self._rejections = 0
        self._lying: tuple[Pose, Pose] | None = None
        """Where a sighting that has not moved was first made, and the odometry at the time."""
        self._unsubscribe = topics.POSITIONS.subscribe(ports.bus, self._hear, unit=unit)
        self.clock = PeerClock(ports, topics.robot_address(name), topics.unit_address(unit))

    def close(self) -> None:
        self._unsubscribe()
        self.clock.close()

    def _hear(self, message: Message) -> None:
        if message.retained:
            return
        frame = topics.POSITIONS.parse(message)
        if position := frame.robots.get(self._name):
            self.heard = self._now()
            if local := self.clock.to_local(frame.boot, frame.time):
                self._apply(position, *local)

    def _apply(self, position: Position, stamp: float, doubt: float) -> None:
        now, doubt = self._now(), doubt + _SHUTTER_DOUBT
        # An error in the clock is the same for every fix, so more of them do not average it out.
        closest = max(_CLOSEST_FIXES, 2 * doubt)
        if stamp - doubt > now or any(abs(stamp - taken) < closest for taken in self._taken):
            return
        self._taken.append(stamp)
        covariance = np.reshape(position.covariance, (3, 3))
        covariance = (covariance + covariance.T) / 2
        if np.linalg.eigvalsh(covariance)[0] <= 0:
            raise WaypostError("The position's covariance is not positive.")
        stamp, pose = min(stamp, now), Pose(position.x, position.y, position.yaw)
        if position.moved:
            self._lying = None
        elif self._is_litter(pose, stamp):
            self._judged(Verdict.REJECTED)
            return
        covariance += self._smear(stamp, doubt, pose.yaw)
        fix = Fix(stamp, pose, covariance, f"igps:{self._unit}", self.frame)
        self._localization.apply(fix, self._judged)

    def _is_litter(self, seen: Pose, stamp: float) -> bool:
        """Whether a thing that lies still is elsewhere than the robot, or was left behind by it.

        Otherwise the localiser would in the end believe a source that is so consistent.
        """
        localization = self._localization
        if odometry := self._track.at(stamp):
            if not self._lying or self._lying[0].distance(seen) > _ELSEWHERE / 2:
                self._lying = seen, odometry
            if self._lying[1].distance(odometry) > _ELSEWHERE:
                return True
        believed = localization.pose_at(stamp) if localization.status == Status.TRACKING else None
        return believed is not None and believed.distance(seen) > 2 * _ELSEWHERE

    def _smear(self, stamp: float, doubt: float, yaw: float) -> Floats:
        """The covariance that comes of not knowing just when the robot was seen."""
        track, smear = self._track, np.zeros((3, 3))
        if then := track.at(stamp):
            for other in (track.at(stamp - doubt), track.at(stamp + doubt)):
                if other:
                    moved = then.to(other)
                    step = (*Pose(yaw=yaw).compose(moved)[:2], moved.yaw)
                    smear += np.outer(step, step)
        return smear

    def _judged(self, verdict: Verdict) -> None:
        if verdict in (Verdict.APPLIED, Verdict.RESET):
            self.believed, self._rejections = self._now(), 0
        elif verdict is Verdict.REJECTED:
            self._rejections += 1
            if self._rejections == _COMPLAIN_AFTER:
                text = (
                    f"Unit {self._unit} keeps placing the robot where it cannot be. Look for "
                    "things in the robot's colours, and check that the camera has not moved."
                )
                self._report("igps_disagrees", text, "warning")
