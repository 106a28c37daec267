import numpy as np
from numpy.typing import NDArray

from .._common.geometry import Bytes, Floats

def lengths(
    cells: Bytes, passable: Bytes, start: tuple[int, int], targets: NDArray[np.int32]
) -> Floats: ...
