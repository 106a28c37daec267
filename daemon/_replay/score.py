"""Errors against a reference trajectory, with no alignment of the two."""

import math

import numpy as np

from ..._common.geometry import Floats, Pose, wrap

TOLERANCE = 0.02
"""How far apart in time (s) a scan and a reference pose may be: 1 cm at 0.5 m/s."""
_FAR = 0.5
"""The error (m) that ``share_beyond_half_m`` counts."""


class Score:
    """Each reference pose is compared with the estimate nearest to it in time."""

    def __init__(self, reference: Floats) -> None:
        self.reference = reference
        self._stamps = np.ascontiguousarray(reference[:, 0])
        self._gaps = np.full(len(reference), TOLERANCE)
        self._errors = np.full((len(reference), 2), np.nan)

    def add(self, stamp: float, pose: Pose) -> None:
        stamps = self._stamps
        index = min(int(stamps.searchsorted(stamp)), len(stamps) - 1)
        if index and stamp - stamps[index - 1] < stamps[index] - stamp:
            index -= 1
        if (gap := abs(stamps[index] - stamp)) < self._gaps[index]:
            truth = Pose(*self.reference[index, 1:].tolist())
            self._gaps[index] = gap
            self._errors[index] = pose.distance(truth), abs(wrap(pose.yaw - truth.yaw))

    def errors(self) -> Floats:
        """Rows of time, distance and angle."""
        rows: Floats = np.column_stack((self._stamps, self._errors))
        return rows[~np.isnan(rows[:, 1])]

    def figures(self) -> dict[str, float]:
        """Empty if no times matched."""
        _, distance, angle = self.errors().T
        if not len(distance):
            return {}
        figures = {
            "mean_error_m": distance.mean(),
            "median_error_m": np.median(distance),
            "rmse_m": math.sqrt((distance**2).mean()),
            "p95_error_m": np.percentile(distance, 95),
            "max_error_m": distance.max(),
            "share_beyond_half_m": (distance > _FAR).mean(),
            "mean_heading_error_deg": math.degrees(angle.mean()),
        }
        return {"compared": len(distance), **{k: round(float(v), 5) for k, v in figures.items()}}
