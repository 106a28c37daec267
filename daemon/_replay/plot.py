"""A picture of a replay."""

import io
import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from ..._common.files import write_atomic
from ..._maps.grid import OCCUPIED, UNKNOWN, Grid
from ..._protocol.robot import Status
from .player import Step
from .score import Score

_MAX_POINTS = 20_000
"""Poses kept for the path: more than the picture can show apart."""
_MAX_PIXELS = 1500
"""Cells a side to which the map is shrunk: about the width of the picture."""
_MAX_STEP = 3.0
"""Metres between poses beyond which the path is not joined up, since the pose has jumped."""


class TrajectoryPlot:
    """Keeps an evenly thinned path, so a log of any length takes the same memory."""

    def __init__(self, path: Path) -> None:
        self._path, self._format = path, path.suffix[1:].lower() or "png"
        self._points: list[tuple[float, float, bool]] = []
        self._seen, self._stride = 0, 1

    def add(self, step: Step) -> None:
        if self._seen % self._stride == 0:
            self._points.append((step.pose.x, step.pose.y, step.status == Status.TRACKING))
        self._seen += 1
        if len(self._points) > _MAX_POINTS:
            self._points, self._stride = self._points[::2], 2 * self._stride

    def save(self, grid: Grid, title: str, score: Score | None) -> None:
        errors = score.errors() if score else np.empty((0, 3))
        height = min(max(9 * grid.height / grid.width, 3), 10) + 0.8
        figure = Figure((10, height + 2.2 * bool(len(errors))), layout="constrained")
        rows = figure.add_gridspec(2, height_ratios=(height, 2.2)) if len(errors) else None
        axes = figure.add_subplot(rows[0]) if rows else figure.add_subplot()
        _draw_map(axes, grid)
        if score:
            axes.plot(*score.reference[:, 1:3].T, ".", color="#e69f00", ms=4, label="reference")
        self._draw_path(axes)
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.set_title(title, parse_math=False)
        figure.legend(loc="outside upper right", ncols=4, frameon=False)
        if rows:
            below = figure.add_subplot(rows[1])
            below.plot(errors[:, 0] - errors[0, 0], errors[:, 1], color="#0072b2", lw=0.8)
            below.set(xlabel="time (s)", ylabel="error (m)", ylim=(0, None))
        picture = io.BytesIO()
        figure.savefig(picture, format=self._format, dpi=130)
        write_atomic(self._path, picture.getvalue())

    def _draw_path(self, axes: Axes) -> None:
        x, y, tracking = np.array(self._points, float).reshape(-1, 3).T
        sure = tracking > 0
        joined = sure & (np.hypot(np.diff(x, prepend=x[:1]), np.diff(y, prepend=y[:1])) < _MAX_STEP)
        axes.plot(np.where(joined, x, np.nan), y, color="#0072b2", lw=1, label="estimate")
        axes.plot(x[sure][-1:], y[sure][-1:], "o", color="#0072b2", label="end")
        if not sure.all():
            axes.plot(x[~sure], y[~sure], "x", color="#d55e00", ms=4, label="guess")


def _draw_map(axes: Axes, grid: Grid) -> None:
    # Shrink by keeping the walls: sampling would lose those one cell thick.
    stride = math.ceil(max(grid.cells.shape) / _MAX_PIXELS)
    cells, walls = grid.cells[::stride, ::stride].copy(), grid.cells == OCCUPIED
    for axis in (0, 1):
        walls = np.logical_or.reduceat(walls, np.arange(0, walls.shape[axis], stride), axis)
    cells[walls] = OCCUPIED
    size = stride * grid.resolution
    axes.imshow(
        cells,
        ListedColormap(["white", "#222222", "#dddddd"]),
        vmin=0,
        vmax=UNKNOWN,
        origin="lower",
        interpolation_stage="rgba",
        extent=(0, cells.shape[1] * size, 0, cells.shape[0] * size),
        transform=Affine2D().rotate(grid.origin.yaw).translate(*grid.origin[:2]) + axes.transData,
    )
    corners = grid.to_world(np.array(((0, 0), (0, 1), (1, 0), (1, 1))) * (grid.width, grid.height))
    (left, bottom), (right, top) = corners.min(axis=0), corners.max(axis=0)
    axes.set(xlim=(left, right), ylim=(bottom, top))
