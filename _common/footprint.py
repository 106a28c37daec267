"""The outline of a robot on the floor."""

from typing import NamedTuple

import numpy as np

from .geometry import Floats, Pose

DEFAULT_RADIUS = 0.18
"""Metres: a Create 2 or a Kobuki, with a few millimetres to spare."""
_OWN_SHARE = 0.9
"""The share of the radius within which a hit is on the robot: its posts and cables. Anything else
that close also shows in the rim outside it."""


class Footprint(NamedTuple):
    """A disc about the middle of the axle. Ask for the measure that the purpose needs."""

    radius: float = DEFAULT_RADIUS

    @property
    def inscribed(self) -> float:
        """The room (m) that it needs on each side of a path."""
        return self.radius

    @property
    def circumscribed(self) -> float:
        """How far (m) it reaches in any direction, and so the room that it needs to turn."""
        return self.radius

    @property
    def interior(self) -> float:
        """A range sensor's hits this near (m) to the centre are on the robot itself."""
        return _OWN_SHARE * self.radius

    def outline(self, pose: Pose) -> Floats:
        """Points round its edge, N x 2, when it stands at ``pose``."""
        angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
        return pose.transform(self.radius * np.column_stack((np.cos(angles), np.sin(angles))))
