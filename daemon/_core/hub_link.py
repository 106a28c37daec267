"""A robot's line to the hub."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..._runtime.requests import Requester
from .feature import Feature

if TYPE_CHECKING:
    from .._app.robot import Robot


class HubLink(Requester, Feature):
    """A robot's requester, which it ticks and closes itself: ``robot.shared(HubLink)``."""

    def __init__(self, robot: Robot) -> None:
        super().__init__(robot.ports, f"robots/{robot.id}")
