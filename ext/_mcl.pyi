from collections.abc import Sequence

from .._common.geometry import Bytes, Floats

VECTOR: str

class ParticleFilter:
    @property
    def count(self) -> int: ...
    def __init__(
        self,
        cost: Bytes,
        origin: Sequence[float],
        resolution: float,
        least: int,
        most: int,
        seed: int,
        vector: bool = True,
    ) -> None: ...
    def particles(self) -> Floats: ...
    def scatter(self, pose: Sequence[float], root: Floats, share: float = 1) -> None: ...
    def move(
        self,
        step: Sequence[float],
        noise: Sequence[float],
        faults: float = 0,
        wild_scale: float = 1,
    ) -> None: ...
    def weigh(self, beams: Floats, limit: int, gain: float) -> None: ...
    def weigh_pose(self, pose: Sequence[float], information: Floats) -> None: ...
    def settle(self, covariance: Floats) -> tuple[float, float, float, float]: ...
