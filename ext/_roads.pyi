from .._common.geometry import Floats

def move(
    particles: Floats,
    step: tuple[float, float, float],
    noise: tuple[float, float, float, float, float],
    side_kept: float,
    seed: int,
) -> None: ...
def weigh(
    particles: Floats,
    roads: Floats,
    heading: float,
    slope: float,
    errors: tuple[float, float, float, float],
    power: float,
    floor: float,
    settling: float,
) -> tuple[float, float]: ...
def resample(particles: Floats, count: int, seed: int) -> Floats: ...
