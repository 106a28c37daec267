"""The tree of ROS transforms."""

from typing import Any

import numpy as np

from ..._common.geometry import Floats, Pose
from .log import plausible

_DEPTH = 64
"""Frames in one chain: more than a real robot has. It bounds the work on a damaged bag."""


def matrix_of(position: Any, rotation: Any) -> Floats:
    """The 4 x 4 transform for a ROS position and quaternion."""
    x, y, z, w = rotation.x, rotation.y, rotation.z, rotation.w
    if not plausible(position.x, position.y, position.z, x, y, z, w):
        raise ValueError("not a pose")
    if (norm := x * x + y * y + z * z + w * w) < 1e-6:
        raise ValueError("not a rotation")
    k = 2 / norm
    return np.array(
        (
            (1 - k * (y * y + z * z), k * (x * y - z * w), k * (x * z + y * w), position.x),
            (k * (x * y + z * w), 1 - k * (x * x + z * z), k * (y * z - x * w), position.y),
            (k * (x * z - y * w), k * (y * z + x * w), 1 - k * (x * x + y * y), position.z),
            (0, 0, 0, 1),
        )
    )


def planar(matrix: Floats) -> Pose:
    yaw = np.arctan2(matrix[1, 0], matrix[0, 0])
    return Pose(float(matrix[0, 3]), float(matrix[1, 3]), float(yaw))


def frame_name(text: str) -> str:
    """ROS 1 writes a frame with or without a leading slash."""
    return text.lstrip("/")


class TransformTree:
    """Each frame's parent, and its latest pose there."""

    def __init__(self) -> None:
        self.parents: dict[str, str] = {}
        self._matrices: dict[str, Floats] = {}

    def add(self, stamped: Any) -> None:
        child, transform = frame_name(stamped.child_frame_id), stamped.transform
        self._matrices[child] = matrix_of(transform.translation, transform.rotation)
        self.parents[child] = frame_name(stamped.header.frame_id)

    def ancestry(self, frame: str) -> dict[str, Floats]:
        """The frame's pose in itself and in each frame above it, nearest first."""
        found: dict[str, Floats] = {frame: np.eye(4)}
        while frame in self.parents and self.parents[frame] not in found and len(found) < _DEPTH:
            found[self.parents[frame]] = self._matrices[frame] @ found[frame]
            frame = self.parents[frame]
        return found

    def between(self, base: str, frame: str) -> Floats | None:
        """The frame's pose in ``base``, if the two are connected."""
        above_base = self.ancestry(base)
        for common, matrix in self.ancestry(frame).items():
            if common in above_base:
                between: Floats = np.linalg.inv(above_base[common]) @ matrix
                return between
        return None
