import numpy as np
from numpy.typing import NDArray

from .._common.geometry import Bytes

def search(
    cells: Bytes, weights: Bytes, start: tuple[int, int], goal: tuple[int, int]
) -> NDArray[np.int32] | None: ...
def straighten(cells: Bytes, weights: Bytes, path: NDArray[np.int32]) -> NDArray[np.int32]: ...
