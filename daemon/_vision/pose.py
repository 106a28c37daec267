"""Where a tag is, from its corners.

A tag's frame has x along the way it faces, z to the top of the print and y to the viewer's right.
A general solver has six unknowns and two answers, one the mirror image of the other. But a robot
stands on a level floor and knows how the tag is hung, to a degree or so. That leaves position and
heading, and usually rules the mirror image out; where it does not, the result says so.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common.geometry import Floats, Mount, Pose, wrap
from ...drivers._readings import Frame
from .rays import rays, surface
from .sighting import Sighting


class TagPoseParams(NamedTuple):
    """The error model and the limits of ``locate``.

    The values were chosen by judgement, and are checked by `make bench-vision`.
    """

    tilt_error: float = math.radians(1.5)
    """The standard deviation (rad) of a tag's tilt from how it is said to hang."""
    aim_error: float = math.radians(0.4)
    """The standard deviation (rad) of the camera's aim from its configured mount."""
    scale_error: float = 0.01
    """The standard deviation of the printed size and the focal length, as a share."""
    corner_error: float = 0.04
    """The standard deviation (pixels) of a corner, beyond what its fit shows."""
    warps: tuple[float, float, float] = (0.0, 0.002, 0.005)
    """Shares of a tag's side by which a rolling shutter, the lens or curled paper may move a
    corner. Such a picture is still sharp, so only a bad fit shows it. The least that fits is
    used."""
    max_cost: float = 12.0
    """The largest chi-squared for each degree of freedom."""
    decisive_cost: float = 9.0
    """The difference in chi-squared that rules the mirror image out."""
    same_yaw: float = 0.02
    """Two answers nearer than this (rad) are one."""
    max_rounds: int = 8
    """The most Gauss-Newton iterations."""
    damping: float = 4
    """Added to the normal matrix's diagonal. It keeps the step short where heading barely shows, as
    head on."""
    converged: float = 0.1
    """Iteration ends when a step gains less chi-squared than this."""


_P = TagPoseParams()


UPRIGHT = Mount()


_SQUARE = np.array(((0, -1, 1), (0, 1, 1), (0, 1, -1), (0, -1, -1))) / 2
"""The corners of a tag of side 1, in its own frame and in the order of ``Sighting.corners``."""
_HEADINGS = np.linspace(-math.pi, math.pi, 180, endpoint=False)
"""The headings (rad) tried for a first guess: 2° apart, well within Gauss-Newton's reach."""
_TURNS = np.column_stack((np.cos(_HEADINGS), np.sin(_HEADINGS), np.ones(len(_HEADINGS))))
_I3 = np.eye(3)
"""The identity matrix."""
_CROSS = np.array([np.cross(_I3, axis) for axis in _I3])
"""``_CROSS[k] @ v`` is the cross product of axis k with v."""


class Patch(NamedTuple):
    """A sighting, its printed size, and where its centre is from the sheet's origin."""

    sighting: Sighting
    size: float
    right: float = 0.0
    up: float = 0.0


@dataclass(frozen=True, slots=True, eq=False)
class TagPose:
    """A sheet's origin in the robot's frame, with the yaw of its ``Mount``.

    ``ambiguous`` means that the mirror image fits nearly as well; the covariance covers both.
    ``size`` is the first patch's side, as the depth picture measures it if there is one.
    """

    pose: Pose
    height: float
    covariance: Floats
    ambiguous: bool
    size: float

    def robot(self, tag: Pose) -> tuple[Pose, Floats]:
        """The robot's pose and its covariance, in the frame where the tag is at ``tag``."""
        robot = tag.compose(self.pose.inverse())
        c, s = math.cos(robot.yaw), math.sin(robot.yaw)
        jacobian = np.array(((-c, s, robot.y - tag.y), (-s, -c, tag.x - robot.x), (0, 0, -1)))
        return robot, jacobian @ self.covariance @ jacobian.T


class _Solution(NamedTuple):
    """A local minimum: its chi-squared, and the covariance over x, y and yaw."""

    cost: float
    position: Floats
    yaw: float
    covariance: Floats


def locate(frame: Frame, *patches: Patch, hung: Mount = UPRIGHT) -> TagPose | None:
    """The pose of the sheet that bears these patches, or None if they cannot be on such a sheet.

    Only the roll and pitch of ``hung`` matter. Where the frame has depth, it sets the scale.
    """
    if any(patch.sighting.mirrored for patch in patches):
        return None
    problem = _PoseProblem(frame, patches, hung)
    guesses = problem.guesses()
    for warp in _P.warps:
        problem.set_warp(warp)
        answers = sorted(filter(None, map(problem.refine, guesses)), key=lambda a: a.cost)
        if answers and answers[0].cost <= _P.max_cost * (8 * len(patches) - 4):
            break
    else:
        return None
    best = answers[0]
    (x, y, z), covariance = best.position.tolist(), best.covariance.copy()
    plausible = (other for other in answers if other.cost < best.cost + _P.decisive_cost)
    yaw_gap = max(abs(wrap(other.yaw - best.yaw)) for other in plausible)
    ambiguous = yaw_gap > _P.same_yaw and yaw_gap**2 > covariance[2, 2]
    covariance[2, 2] += yaw_gap**2
    # Errors of scale and aim, which no picture can show.
    shifts = np.array(
        (
            (_P.scale_error * x, _P.scale_error * y, 0),
            (_P.aim_error * z, 0, 0),
            (0, _P.aim_error * z, 0),
            (-_P.aim_error * y, _P.aim_error * x, _P.aim_error),
        )
    )
    pose = Pose(x + frame.mount.x, y + frame.mount.y, wrap(best.yaw))
    covariance += shifts.T @ shifts
    return TagPose(pose, z + frame.mount.z, covariance, ambiguous, problem.size)


class _PoseProblem:
    """Least squares for a sheet's position from the camera, along the robot's axes."""

    def __init__(self, frame: Frame, patches: tuple[Patch, ...], hung: Mount) -> None:
        first, lens = patches[0], frame.lens
        self._camera = frame.mount.matrix()[:3, :3]
        self._surface = None
        if frame.depth is not None:
            self._surface = surface(first.sighting.corners, frame.depth, lens)
        self.size = self._surface.size if self._surface else first.size
        sheet = np.concatenate([_SQUARE * p.size + (0, p.right, p.up) for p in patches])
        tilt = Mount(roll=hung.roll, pitch=hung.pitch).matrix()[:3, :3]
        self._points = sheet @ tilt.T * (self.size / first.size)
        self._facing = tilt[:, 0]
        self._rays = rays(np.concatenate([p.sighting.corners for p in patches]), lens)
        self._sightings, self._focal_length = [p.sighting for p in patches], lens.fx

    def set_warp(self, warp: float) -> None:
        """Weigh the corners as if each might be out by this share of a side, beyond its noise."""
        errors = [
            math.hypot(
                each.error, _P.corner_error, warp * math.dist(each.corners[0], each.corners[3])
            )
            for each in self._sightings
        ]
        self._weights = self._focal_length / np.repeat(errors, 4)

    def guesses(self) -> list[tuple[Floats, float]]:
        """Starting points. For a given heading, the position that puts the corners nearest to
        their rays is linear in (cos, sin, 1), so all headings can be tried at once."""
        seen = self._rays @ self._camera.T
        seen /= np.sqrt((seen * seen).sum(axis=1))[:, None]
        off_ray = _I3 - seen[:, :, None] * seen[:, None, :]
        x, y, z = self._points.T
        turned = np.array(((x, -y, 0 * z), (y, x, 0 * z), (0 * z, 0 * z, z))).transpose(2, 0, 1)
        shift = -np.linalg.solve(off_ray.sum(axis=0) + 1e-12 * _I3, (off_ray @ turned).sum(axis=0))
        residuals = (off_ray @ (turned + shift)).reshape(-1, 3)
        positions = _TURNS @ shift.T
        costs = ((_TURNS @ (residuals.T @ residuals)) * _TURNS).sum(axis=1)
        costs[positions @ seen[0] <= 0] = np.inf
        position = positions[best := int(costs.argmin())]
        yaw = float(_HEADINGS[best])
        # A tag that faces mostly up or down has no mirror image of another heading.
        if math.hypot(self._facing[0], self._facing[1]) < 0.5:
            return [(position, yaw)]
        facing = yaw + math.atan2(self._facing[1], self._facing[0])
        off_sight = wrap(facing - math.atan2(-position[1], -position[0]))
        return [(position, yaw), (position, yaw - 2 * off_sight)]

    def refine(self, guess: tuple[Floats, float]) -> _Solution | None:
        """Gauss-Newton over x, y, z, roll, pitch and yaw, with roll and pitch held near zero."""
        state = np.array((*guess[0], 0.0, 0.0, guess[1]))
        for _ in range(_P.max_rounds):
            if (linear := self._linearise(state)) is None:
                return None
            jacobian, residuals = linear
            covariance = np.linalg.inv(jacobian.T @ jacobian + _P.damping * np.eye(6))
            step = covariance @ (jacobian.T @ residuals)
            state += step
            explained = jacobian @ step
            if explained @ explained < _P.converged:
                break
        planar = covariance[[0, 1, 5]][:, [0, 1, 5]]
        return _Solution(float(residuals @ residuals), state[:3], float(state[5]), planar)

    def _linearise(self, state: Floats) -> tuple[Floats, Floats] | None:
        """The weighted Jacobian and residuals. None if the tag is behind the camera or faces away.

        The rows are the corners' coordinates, two for the prior on tilt, and three for the normal
        that depth gives.
        """
        roll, pitch, yaw = state[3:].tolist()
        c, s = math.cos(yaw), math.sin(yaw)
        turn = Mount(roll=roll, pitch=pitch).matrix()[:3, :3] @ ((c, -s, 0), (s, c, 0), (0, 0, 1))
        arms = self._points @ turn.T
        seen = (arms + state[:3]) @ self._camera
        if not seen[:, 0].min() > 0 or (turn @ self._facing) @ state[:3] >= 0:
            return None
        flat = seen[:, 1:] / seen[:, :1]
        per_metre = self._camera.T[1:] - flat[:, :, None] * self._camera[:, 0]
        per_metre *= (self._weights / seen[:, 0])[:, None, None]
        count = flat.size
        jacobian, residuals = np.zeros((count + 5, 6)), np.zeros(count + 5)
        jacobian[:count, :3] = per_metre.reshape(-1, 3)
        jacobian[:count, 3:] = (per_metre @ (_CROSS @ arms.T).T).reshape(-1, 3)
        residuals[:count] = ((self._rays[:, 1:] - flat) * self._weights[:, None]).ravel()
        jacobian[count, 3] = jacobian[count + 1, 4] = 1 / _P.tilt_error
        residuals[count : count + 2] = -state[3:5] / _P.tilt_error
        if self._surface:
            facing = turn @ self._facing
            jacobian[-3:, 3:] = (_CROSS @ facing).T / self._surface.error
            residuals[-3:] = (self._camera @ self._surface.normal - facing) / self._surface.error
        return jacobian, residuals
