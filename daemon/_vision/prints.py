"""Tags as ink on a sheet, for the printer and the simulator alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import segno

from ..._common.errors import WaypostError
from ..._common.geometry import Bytes
from ..._maps.tag_families import DEFAULT_FAMILY, family_named


@dataclass(frozen=True, eq=False)
class Print:
    """A square of ``cells`` (1 for black), ``size`` metres a side, that needs a white margin of
    ``quiet`` cells. Its centre is ``right`` of and ``up`` from the sheet's origin."""

    cells: Bytes
    size: float
    quiet: int
    right: float = 0.0
    up: float = 0.0

    @property
    def cell(self) -> float:
        return self.size / len(self.cells)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """Left, bottom, right and top, with the margin."""
        half = self.size / 2 + self.quiet * self.cell
        return self.right - half, self.up - half, self.right + half, self.up + half


def extent(prints: Sequence[Print]) -> tuple[float, float, float, float]:
    """Left, bottom, right and top of the paper that some prints need."""
    lefts, bottoms, rights, tops = zip(*(each.bounds for each in prints), strict=True)
    return min(lefts), min(bottoms), max(rights), max(tops)


def qr_print(
    text: str, size: float, right: float = 0.0, up: float = 0.0, level: str = "M"
) -> Print:
    """The smallest QR code with at least this level of error correction."""
    try:
        code = segno.make_qr(text, error=level, encoding="utf-8")
    except ValueError as error:
        raise WaypostError(f"{text[:40]!r} cannot be put in a QR code: {error}.") from error
    return Print(np.array(code.matrix, np.uint8), size, 4, right, up)


def marker_print(
    id: int, size: float, right: float = 0.0, up: float = 0.0, family: str = DEFAULT_FAMILY
) -> Print:
    white = family_named(family).bits
    if not 0 <= id < len(white):
        raise WaypostError(f"{family} has markers 0 to {len(white) - 1}; there is no {id}.")
    return Print(np.pad(1 - white[id], 1, constant_values=1), size, 1, right, up)
