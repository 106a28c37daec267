"""Calibrating a unit from points on the floor whose pixels and positions are both known."""

from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from ..._common.errors import WaypostError
from ..._common.geometry import Floats
from ...drivers._readings import Lens, distortion_terms, ideal_lens
from .calibration import FloorCalibration

_MISMATCH = "No camera could see these points so. Check that each pixel goes with its position."


class FloorFitParams(NamedTuple):
    """The Levenberg-Marquardt fit of a camera to floor points. The values were chosen by judgement,
    and are checked by ``make bench-igps-site``."""

    distortion_points: int = 6
    """Points needed to fit distortion. With fewer it cannot be told from a tilt of the camera."""
    height_weight: float = 100.0
    """Pixels per metre: a centimetre's error in the camera's height costs as much as a pixel's."""
    min_spread: float = 0.05
    """The points' width as a share of their length, at or below which they count as collinear."""
    iterations: int = 80
    """The most steps that are tried."""
    damping: float = 1e-3
    """The damping factor at the start."""
    damping_down: float = 5
    """Divides the damping after a step that lowers the cost."""
    damping_up: float = 8
    """Multiplies the damping after a step that does not."""


_P = FloorFitParams()


class FloorSurvey(NamedTuple):
    """A fitted calibration, and how well it fits."""

    calibration: FloorCalibration
    residuals: Floats
    """How far from its given position the calibration puts each point (m)."""

    @property
    def residual(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))


def survey(
    pixels: Floats, floor: Floats, size: tuple[int, int], lens: Lens | None, height: float | None
) -> FloorSurvey:
    """Fit the camera's pose and, if no ``lens`` is given, its focal length and distortion.

    Seen from straight above, a longer lens looks just like a lower ceiling, yet the two place a
    raised pattern differently. So without a lens the camera's ``height`` must be given.
    """
    _check(pixels, floor, size)
    if height and height > 100:
        raise WaypostError(f"The camera's height is in metres, and cannot be {height:g}.")
    middle = floor.mean(axis=0)
    points = np.column_stack((floor - middle, np.zeros(len(floor))))
    affine = np.linalg.lstsq(points + np.array((0, 0, 1)), pixels, rcond=None)[0]
    # The picture's v axis points down, so a view from above turns the map's axes over.
    if (determinant := np.linalg.det(affine[:2])) >= 0:
        raise WaypostError(
            "These points are a mirror image of the floor. Seen from above, y is a quarter turn "
            "anticlockwise from x; check too that the camera does not flip its picture."
        )
    if lens:
        guess, free = lens, 0
    elif height:
        guess = ideal_lens(*size, height * float(np.sqrt(-determinant)))
        free = 2 if len(floor) >= _P.distortion_points else 1
    else:
        raise WaypostError("Give the camera's height above the floor, or its lens calibration.")

    try:
        values, fitted = _fit(points, pixels, guess, free, height)
        x, y, z = (values[3:6] + np.append(middle, 0)).tolist()
        a, b, c = values[:3].tolist()
        if not 0 < z <= 100:
            raise WaypostError(_MISMATCH)
        placed = FloorCalibration((x, y, z), (a, b, c), fitted).to_floor(pixels)
        residuals = np.hypot(*(placed - floor).T)
        # Divide by the degrees of freedom: the residuals of a fit understate its error.
        freedom = 2 * len(floor) + bool(height) - len(values)
        error = float(np.sqrt(np.sum(residuals**2) / freedom))
    except (cv2.error, ValueError, np.linalg.LinAlgError):
        raise WaypostError(_MISMATCH) from None
    if not error < 10:
        raise WaypostError(_MISMATCH)
    return FloorSurvey(FloorCalibration((x, y, z), (a, b, c), fitted, error), residuals)


def _check(pixels: Floats, floor: Floats, size: tuple[int, int]) -> None:
    if (count := len(np.unique(floor, axis=0))) < 4:
        raise WaypostError(f"Calibration needs four or more different points; there are {count}.")
    for u, v in pixels:
        if not (-1 <= u <= size[0] and -1 <= v <= size[1]):
            raise WaypostError(f"Pixel {u:g},{v:g} is outside the {size[0]}x{size[1]} picture.")
    for points in (floor, pixels):
        long, short = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
        if short <= _P.min_spread * long:
            raise WaypostError("The points lie nearly in a line. Spread them over the picture.")


def _fit(
    points: Floats, pixels: Floats, guess: Lens, free: int, height: float | None
) -> tuple[Floats, Lens]:
    """Levenberg-Marquardt over rotation, position and ``free`` of (log focal length, k)."""

    def lens_of(values: Floats) -> Lens:
        if not free:
            return guess
        # One term in the denominator, r / (1 + k r²): unlike k1 alone, it does not fold back on
        # itself in the corners of a wide lens, beyond the last point.
        focal, k = guess.fx * float(np.exp(values[6])), float(values[7]) if free > 1 else 0.0
        return replace(guess, fx=focal, fy=focal, distortion=(0, 0, 0, 0, 0, k, 0, 0))

    def residuals(values: Floats) -> Floats:
        lens, shift = lens_of(values), -cv2.Rodrigues(values[:3])[0] @ values[3:6]
        seen = cv2.projectPoints(points, values[:3], shift, lens.matrix(), _coefficients(lens))[0]
        height_error = _P.height_weight * (values[5] - height) if height else 0.0
        # Points all at one distance from the centre say nothing of k; a weak pull keeps it at 0.
        return np.concatenate(((seen[:, 0] - pixels).ravel(), [height_error], values[7:]))

    _, turn, shift = cv2.solvePnP(
        points, pixels, guess.matrix(), _coefficients(guess), flags=cv2.SOLVEPNP_SQPNP
    )
    position = -cv2.Rodrigues(turn)[0].T @ shift
    values = np.concatenate((turn.ravel(), position.ravel(), np.zeros(free)))
    damping = _P.damping
    for _ in range(_P.iterations):
        now, nudges = residuals(values), 1e-6 * np.eye(len(values))
        jacobian = np.array([residuals(values + nudge) - now for nudge in nudges]).T / 1e-6
        normal = jacobian.T @ jacobian
        step = np.linalg.solve(normal + damping * np.diag(np.diag(normal)), -jacobian.T @ now)
        if np.abs(step).max() < 1e-8:
            break
        if np.abs(step).max() < 10 and np.sum(residuals(values + step) ** 2) < np.sum(now**2):
            values, damping = values + step, damping / _P.damping_down
        else:
            damping *= _P.damping_up
    return values, lens_of(values)


def _coefficients(lens: Lens) -> Floats:
    return np.array(distortion_terms(lens), float)
