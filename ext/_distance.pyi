from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .._common.geometry import Bytes

_Entry = TypeVar("_Entry", np.uint8, np.uint16, np.float32)

def transform(cells: Bytes, value: int, table: NDArray[_Entry], out: NDArray[_Entry]) -> None: ...
