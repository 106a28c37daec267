"""What a camera sees of a world beyond its floor plan: a ceiling, lamps and tags."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._common.geometry import Bytes, Floats, Mount
from ..daemon._vision.prints import Print, extent
from ._body import Body
from ._world import World

PAPER, INK = 215, 35
"""Greys in ordinary light."""


@dataclass(frozen=True)
class Lamp:
    """A round lamp in the ceiling. At a ``power`` of 1 it dazzles a camera that looks at it."""

    x: float
    y: float
    radius: float = 0.15
    power: float = 1.0


@dataclass(eq=False)
class Tag:
    """A sheet of paper. ``mount`` is its origin in the world or, if it has one, on ``body``."""

    prints: tuple[Print, ...]
    mount: Mount
    body: Body | None = None
    _textures: dict[int, Bytes] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.bounds = left, bottom, right, top = extent(self.prints)
        self.corners: Floats = np.array(
            ((0, left, top, 1), (0, right, top, 1), (0, right, bottom, 1), (0, left, bottom, 1))
        )

    def placement(self) -> Floats:
        """The 4 x 4 transform from the sheet to the world."""
        if self.body is None:
            return self.mount.matrix()
        x, y, yaw = self.body.pose
        return Mount(x, y, yaw=yaw).matrix() @ self.mount.matrix()

    def texture(self, density: int) -> Bytes:
        """The sheet at so many texels a metre, each the exact mean of what it covers."""
        if density not in self._textures:
            left, bottom, right, top = self.bounds
            across = left + np.arange(int((right - left) * density) + 2) / density
            down = -top + np.arange(int((top - bottom) * density) + 2) / density
            ink = sum(
                _overlap(down, -each.up, each) @ each.cells @ _overlap(across, each.right, each).T
                for each in self.prints
            )
            self._textures[density] = np.rint(PAPER - (PAPER - INK) * ink).astype(np.uint8)
        return self._textures[density]


def _overlap(edges: Floats, centre: float, of: Print) -> Floats:
    """The share of each texel between ``edges`` that each row or column of cells covers."""
    lines = centre + np.linspace(-of.size / 2, of.size / 2, len(of.cells) + 1)
    shared = np.minimum(edges[1:, None], lines[1:]) - np.maximum(edges[:-1, None], lines[:-1])
    shares: Floats = shared.clip(0) / (edges[1] - edges[0])
    return shares


class Scenery:
    """Whatever is solid in the world reaches the ceiling. Robots and obstacles are cylinders."""

    def __init__(self, world: World, ceiling: float = 2.6) -> None:
        self.world, self.ceiling = world, ceiling
        self.tags: list[Tag] = []
        self.lamps: list[Lamp] = []

    def hang(self, prints: Sequence[Print], mount: Mount, body: Body | None = None) -> Tag:
        self.tags.append(Tag(tuple(prints), mount, body))
        return self.tags[-1]
