"""Trajectories in the TUM format: ``timestamp x y z qx qy qz qw`` on each line."""

import math
from array import array
from pathlib import Path

import numpy as np

from ..._common.errors import WaypostError
from ..._common.files import read_text
from ..._common.geometry import Floats, Pose
from .log import plausible

_MAX_BYTES = 256 << 20
"""The largest file, since it is read whole: some millions of poses."""


def tum_line(stamp: float, pose: Pose) -> str:
    sine, cosine = math.sin(pose.yaw / 2), math.cos(pose.yaw / 2)
    return f"{stamp:.6f} {pose.x:.4f} {pose.y:.4f} 0 0 0 {sine:.6f} {cosine:.6f}\n"


def read_tum(path: Path) -> Floats:
    """Rows of time, x, y and yaw, in order of time."""
    rows, heading = array("d"), True
    for number, line in enumerate(read_text(path, _MAX_BYTES).splitlines(), 1):
        words = line.partition("#")[0].replace(",", " ").split()
        if not words:
            continue
        may_be_heading, heading = heading, False
        try:
            stamp, x, y, _, qx, qy, qz, qw = values = [float(word) for word in words]
            if not plausible(*values):
                raise ValueError("not finite")
        except ValueError:
            if may_be_heading and words[0][0].isalpha():
                continue
            raise WaypostError(
                f"Line {number} of {path} is not `timestamp x y z qx qy qz qw`: {line[:60]!r}."
            ) from None
        yaw = math.atan2(2 * (qw * qz + qx * qy), qw * qw + qx * qx - qy * qy - qz * qz)
        rows.extend((stamp, x, y, yaw))
    if not rows:
        raise WaypostError(f"{path} holds no poses.")
    table = np.array(rows).reshape(-1, 4)
    return table[np.argsort(table[:, 0], kind="stable")]
