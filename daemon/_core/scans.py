"""What every user of scans needs to know of one."""

import numpy as np

from ...drivers._readings import Scan

WIDE_VIEW = 2.5
"""Radians. Lidars see 3.1 or more, and so things beside the robot; depth cameras about 1."""


def field_of_view(scan: Scan) -> float:
    """In radians."""
    span = abs(float(scan.angles[-1] - scan.angles[0])) if len(scan.angles) else 0.0
    # Angles that start anywhere and wrap round only seem to end near where they began.
    return float(np.ptp(scan.angles)) if len(scan.angles) and span < 3 else span


def is_wide(scan: Scan) -> bool:
    return field_of_view(scan) >= WIDE_VIEW
