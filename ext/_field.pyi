from typing import Any

import numpy as np

from .._common.geometry import Bytes

def surfaces(cells: Bytes, margin: int) -> Bytes: ...
def correlate(
    cost: Bytes, floor: Bytes, ends: np.ndarray[Any, np.dtype[np.int32]]
) -> tuple[Bytes, Bytes]: ...
