"""The picture that ``waypost igps track`` draws: units' areas, and the paths through them."""

import io
import math
from pathlib import Path

from matplotlib.figure import Figure

from .._common.errors import WaypostError
from .._common.files import write_atomic
from .._protocol.igps import Registration
from ..hub._igps.tracker import PatternSighting

_MAX_POINTS = 200_000
"""Points kept. Beyond that the paths are thinned, so that a long run takes no more memory."""
_MARKERS = "o^sDvP*X"


class UnitPlot:
    """Collects sightings, and draws them at the end."""

    def __init__(self, path: Path) -> None:
        if path.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise WaypostError(f"{path} must end in .png, .svg or .pdf.")
        self._path, self._step, self._count = path, 0.03, 0
        self._units: dict[str, Registration | None] = {}
        self._paths: dict[tuple[str, str], list[tuple[float, float]]] = {}

    def add(self, seen: PatternSighting, unit: Registration | None) -> None:
        self._units[seen.unit] = unit or self._units.get(seen.unit)
        path = self._paths.setdefault((seen.robot, seen.unit), [])
        if not path or math.dist(path[-1], (seen.x, seen.y)) >= self._step:
            path.append((seen.x, seen.y))
            self._count += 1
        if self._count > _MAX_POINTS:
            self._paths = {key: points[::2] for key, points in self._paths.items()}
            self._step, self._count = 2 * self._step, self._count // 2

    def save(self) -> None:
        """One panel a map. Colour shows the unit, and the marker the robot."""
        maps = {name: unit.map if unit else None for name, unit in self._units.items()}
        panels = list(dict.fromkeys(maps.values())) or [None]
        figure = Figure((11, 5 * len(panels)), layout="constrained")
        robots = sorted({robot for robot, _ in self._paths})
        for row, site in enumerate(panels, 1):
            axes = figure.add_subplot(len(panels), 1, row)
            axes.set(title=site, xlabel="x (m)", ylabel="y (m)", aspect="equal")
            for index, name in enumerate(sorted(name for name in maps if maps[name] == site)):
                if unit := self._units[name]:
                    axes.fill(*zip(*unit.area, strict=True), f"C{index}", alpha=0.15, label=name)
                for number, robot in enumerate(robots):
                    marker = _MARKERS[number % len(_MARKERS)]
                    if points := self._paths.get((robot, name)):
                        axes.plot(*zip(*points, strict=True), marker, color=f"C{index}", ms=2.5)
            for number, robot in enumerate(robots):
                axes.plot([], [], _MARKERS[number % len(_MARKERS)], color="grey", label=robot)
            if robots:
                axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        picture = io.BytesIO()
        figure.savefig(picture, format=self._path.suffix[1:].lower(), dpi=110, bbox_inches="tight")
        write_atomic(self._path, picture.getvalue())
