"""What units, robots and tools tell each other. docs/igps.md lists the topics."""

import math
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from .._common.schema import Coordinate, Name
from .clocks import Boot, Stamp
from .pattern import IgpsSettings

_Spread = Annotated[float, Meta(ge=-1e4, le=1e4)]
_Sentence = Annotated[str, Meta(max_length=400)]


class PatternMessage(Struct, frozen=True):
    """``robots/ID/pattern``, retained."""

    pattern: IgpsSettings
    version: Literal[1] = 1


class Registration(Struct, frozen=True):
    """``units/ID/registration``, retained, and cleared when the unit stops or dies."""

    area: Annotated[list[tuple[Coordinate, Coordinate]], Meta(min_length=3, max_length=256)]
    """The outline of the floor that it sees."""
    camera: tuple[Coordinate, Coordinate, Coordinate]
    map: Name | None = None
    robots: list[Name] = field(default_factory=list)
    """Those that it is looking for."""
    refused: dict[Name, _Sentence] = field(default_factory=dict)
    """Those that it cannot look for, and why."""
    problem: _Sentence | None = None
    version: Literal[1] = 1

    def distance(self, x: float, y: float) -> float:
        """From a point to the area; 0 inside it."""
        inside, nearest = False, math.inf
        for (x0, y0), (x1, y1) in zip(self.area, self.area[1:] + self.area[:1], strict=True):
            dx, dy = x1 - x0, y1 - y0
            if (y0 > y) != (y1 > y) and x < x0 + dx * (y - y0) / dy:
                inside = not inside
            along = min(max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy or 1), 0), 1)
            nearest = min(nearest, math.hypot(x0 + along * dx - x, y0 + along * dy - y))
        return 0.0 if inside else nearest


class Position(Struct, frozen=True, gc=False):
    """``covariance`` is over x, y and yaw, row by row."""

    x: Coordinate
    y: Coordinate
    yaw: Coordinate
    covariance: Annotated[tuple[_Spread, ...], Meta(min_length=9, max_length=9)]
    moved: bool = True
    """False until the unit has seen it move. Until then it may be anything in those colours."""


class Positions(Struct, frozen=True):
    """``units/ID/positions``: the robots in one frame, captured at ``time`` on the unit's clock."""

    boot: Boot
    time: Stamp
    robots: dict[str, Position]
    version: Literal[1] = 1


class LocateRequest(Struct, frozen=True):
    """``KIND/ID/igps/ask/UNIT``: where is this robot?"""

    robot: Name
    id: Annotated[str, Meta(max_length=64)] = ""


class LocateAnswer(Struct, frozen=True):
    """``units/UNIT/answer/KIND/ID``. ``age`` is the seconds since ``time``, that of capture."""

    id: str
    robot: Name
    position: Position | None
    boot: Boot
    time: Stamp | None = None
    age: float | None = None
    version: Literal[1] = 1
