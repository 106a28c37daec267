from .._common.geometry import Floats

def deskew(
    angles: Floats,
    ranges: Floats,
    handedness: float,
    earlier: tuple[float, float, float],
    body: tuple[float, float, float],
    hidden: Floats,
    out: Floats,
) -> None: ...
