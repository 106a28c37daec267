"""A picture of what happened on a site."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch

from .._maps.grid import OCCUPIED, UNKNOWN
from ._site import Site

_COLOURS = ("#2563eb", "#16a34a", "#9333ea", "#0891b2", "#db2777", "#65a30d")
_UNMAPPED = "#f59e0b"


def draw(site: Site, title: str, path: Path) -> None:
    world, grid = site.world, site.world.grid
    picture = np.full((*grid.cells.shape, 3), 255, np.uint8)
    picture[grid.cells == UNKNOWN] = (226, 229, 234)
    picture[world.solid > 0] = (245, 158, 11)
    picture[(world.solid > 0) & (grid.cells == OCCUPIED)] = (51, 65, 85)
    left, bottom, _ = grid.origin
    right, top = left + grid.width * grid.resolution, bottom + grid.height * grid.resolution

    figure = Figure((11, min(1.3 + 10.3 * grid.height / grid.width, 11)), layout="constrained")
    axes = figure.subplots()
    axes.imshow(picture, origin="lower", extent=(left, right, bottom, top))
    for obstacle in world.obstacles:
        axes.add_patch(Circle((obstacle.x, obstacle.y), obstacle.radius, color=_UNMAPPED))
    legend: list[Line2D | Patch] = []
    for index, (name, robot) in enumerate(site.robots.items()):
        colour = _COLOURS[index % len(_COLOURS)]
        true = np.array([pose for pose, _ in robot.trail] + [robot.body.pose])
        believed = np.array([pose or (np.nan,) * 3 for _, pose in robot.trail]).reshape(-1, 3)
        legend += axes.plot(*true[:, :2].T, color=colour, lw=4, alpha=0.45, label=name)
        axes.plot(*believed[:, :2].T, color="black", lw=0.7)
        axes.plot(*true[0, :2], "o", color=colour, mfc="white")
        axes.add_patch(Circle(robot.body.pose[:2], robot.body.spec.radius, color=colour, zorder=3))
    legend.append(Line2D([], [], color="black", lw=0.7, label="where it believed it was"))
    legend.append(Line2D([], [], color="grey", marker="o", mfc="white", ls="", label="start"))
    if world.obstacles or (world.solid > (grid.cells == OCCUPIED)).any():
        legend.append(Patch(color=_UNMAPPED, label="not on the map"))
    axes.set(title=title, xlabel="x (m)", ylabel="y (m)")
    figure.legend(handles=legend, loc="outside lower center", ncols=6, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
