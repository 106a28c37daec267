"""Publishes the robot's pose and state, as often as they are worth it."""

import math
from collections.abc import Callable

from ..._common.ports import Ports
from ..._common.timing import Periodic
from ..._protocol import topics
from ..._protocol.commands import Clock
from ..._protocol.robot import Battery, PoseMessage, State
from ..._protocol.topic import encode
from ...drivers._readings import BaseStatus
from .._core.evidence import Estimate
from .._localization.localization import Localization

_POSE_MOVING, _POSE_STANDING, _STATE = 0.2, 1.0, 0.5
"""Seconds between poses, and between looks at whether the state has changed."""
_BATTERY = 10.0
"""Seconds between readings of the battery, whose noise would otherwise change every state."""


class Telemetry:
    """``describe`` gives the state as it is now."""

    def __init__(
        self, ports: Ports, name: str, localization: Localization, describe: Callable[[], State]
    ) -> None:
        self._ports, self._name, self._localization = ports, name, localization
        self._describe = describe
        self._poses, self._states, self._gauged = Periodic(), Periodic(_STATE), -math.inf
        self.battery: Battery | None = None
        self._headline: object = None
        self._state = b""

    def on_status(self, status: BaseStatus) -> None:
        volts, charge = status.volts, status.charge
        if status.stamp > self._gauged + _BATTERY and (volts is not None or charge is not None):
            self._gauged = status.stamp
            self.battery = Battery(volts and round(volts, 1), charge and round(charge, 2))

    def note(self, headline: object) -> None:
        """Both messages go out at once when this differs from the last."""
        if headline != self._headline:
            self._headline = headline
            self._poses.hurry()
            self._states.hurry()

    def send_pose(self, clock: Callable[[], Clock], moving: bool) -> None:
        if self._poses.due(self._ports.clock(), _POSE_MOVING if moving else _POSE_STANDING):
            if estimate := self._localization.reported.estimate:
                message = _pose_message(estimate, self._ports.wall_clock(), clock())
                topics.POSE.publish(self._ports.bus, message, robot=self._name)
            else:
                self._poses.hurry()

    def send_state(self) -> None:
        if self._states.due(self._ports.clock()):
            state = self._describe()
            if (payload := encode(state)) != self._state:
                self._state = payload
                topics.STATE.publish(self._ports.bus, state, robot=self._name)


def _pose_message(estimate: Estimate, stamp: float, clock: Clock) -> PoseMessage:
    """Rounded to a tenth of a millimetre, or a millimetre on the Earth."""
    frame, earth = estimate.frame, estimate.geodetic
    x, y, yaw = (round(float(value), 4) for value in estimate.pose)
    return PoseMessage(
        x,
        y,
        yaw,
        frame.map if frame else None,
        estimate.covariance.round(8).ravel().tolist(),
        round(stamp, 3),
        clock,
        frame.building if frame else None,
        round(earth.latitude, 8) if earth else None,
        round(earth.longitude, 8) if earth else None,
        round(earth.height, 3) if earth and earth.height is not None else None,
    )
