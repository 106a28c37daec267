"""Pictures of made-up buildings beside a road."""

from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from .._common.geometry import Bytes, Mount, Pose
from ..drivers._readings import Lens

_TEXELS_PER_METRE = 20
"""The resolution of a building's front."""
_SKY, _GROUND = 215, 95
"""Grey levels above and below the horizon."""


class Facade(NamedTuple):
    """A row of buildings to the left of a pose on the road. ``look`` seeds their appearance."""

    pose: Pose
    look: int


def photograph(landmark: Facade, camera: Mount, lens: Lens, gain: float, seed: int) -> Bytes:
    """``camera`` is in the country's frame, with its height above the road."""
    local = landmark.pose.to(camera.planar)
    mount = Mount(local.x, local.y, camera.z, camera.roll, camera.pitch, local.yaw)
    optical = np.array(((0, -1, 0, 0), (0, 0, -1, 0), (1, 0, 0, 0)))
    project = lens.matrix() @ optical @ np.linalg.inv(mount.matrix())
    picture = np.full((lens.height, lens.width), _SKY, np.uint8)
    picture[int(lens.cy - lens.fy * np.tan(camera.pitch)) :] = _GROUND
    for left, distance, texture in _buildings(landmark.look):
        size, top = 1 / _TEXELS_PER_METRE, len(texture) / _TEXELS_PER_METRE
        wall = np.array(((size, 0, left), (0, 0, distance), (0, -size, top), (0, 0, 1)))
        cv2.warpPerspective(
            texture, project @ wall, picture.shape[::-1], picture, borderMode=cv2.BORDER_TRANSPARENT
        )
    grain = np.random.default_rng(seed).integers(-3, 4, picture.shape)
    return np.clip(gain * picture + grain, 0, 255).astype(np.uint8)


@lru_cache(maxsize=2)
def _buildings(look: int) -> list[tuple[float, float, Bytes]]:
    """Each one's left end, distance from the road, and front; the farthest first."""
    random, buildings = np.random.default_rng(look), []
    for left, width, distance in ((-18, 36, 20), (-11, 8, 13), (2, 7, 11)):
        rows, columns = int(random.uniform(5, 9) * _TEXELS_PER_METRE), width * _TEXELS_PER_METRE
        front = np.full((rows, columns), random.integers(90, 170), np.uint8)
        for _ in range(rows * columns // 450):
            corner = random.integers((columns, rows))
            box = (*corner.tolist(), *random.integers(6, 32, 2).tolist())
            cv2.rectangle(front, box, (int(random.integers(20, 235)),), cv2.FILLED)
        blurred: Bytes = np.asarray(cv2.GaussianBlur(front, (0, 0), 0.8), np.uint8)
        buildings.append(
            (left + random.uniform(-1, 1), distance * random.uniform(0.9, 1.1), blurred)
        )
    return buildings
