"""A portal tag as ink, for the printer and the simulator."""

from ...._maps.portal_tag import CODE_OFFSET, TagLine
from ...._maps.tag_families import DEFAULT_FAMILY
from ..._vision.prints import Print, marker_print, qr_print


def portal_prints(
    line: TagLine, marker: int, size: float = 0.06, family: str = DEFAULT_FAMILY
) -> list[Print]:
    # The least error correction gives the largest modules, and so the longest range.
    code = qr_print(str(line), size, right=CODE_OFFSET * size, level="L")
    return [marker_print(marker, size, family=family), code]
