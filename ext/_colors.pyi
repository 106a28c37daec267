from typing import TypeAlias

from .._common.geometry import Bytes, Floats

_Match: TypeAlias = tuple[float, float, float, tuple[float, ...], int, int]

def vivid(out: Bytes) -> None: ...

class Classifier:
    def __init__(self, table: Bytes, vector: bool = True) -> None: ...
    def blobs(self, image: Bytes, out: Floats) -> int: ...

class Matcher:
    def __init__(
        self,
        rays: Floats,
        step: float,
        camera: tuple[float, float, float],
        error: float,
        patterns: Floats,
    ) -> None: ...
    def match(self, blobs: Floats) -> list[list[_Match]]: ...
