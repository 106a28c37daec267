from collections.abc import Sequence

from .._common.geometry import Bytes, Floats

def beams_of(points: Floats, eye_x: float, eye_y: float, reach: float, limit: int) -> Floats: ...

class Matcher:
    def __init__(
        self,
        distance: Bytes,
        origin: Sequence[float],
        resolution: float,
        unit: float,
        grain: float,
        margin: int,
    ) -> None: ...
    def align(
        self,
        beams: Floats,
        eye: Sequence[float],
        pose: Sequence[float],
        prior: Floats,
        strength: float,
        reach: float,
        standoff: float,
        information: Floats,
    ) -> tuple[float, float, float, float]: ...
    def judge(
        self, beams: Floats, eye: Sequence[float], pose: Sequence[float]
    ) -> tuple[float, float]: ...
    def align_all(
        self,
        beams: Floats,
        eye: Sequence[float],
        poses: Floats,
        slack: float,
        turn_slack: float,
        strength: float,
        reach: float,
        standoff: float,
    ) -> Floats: ...
