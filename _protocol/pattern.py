"""``[igps]``: the two coloured patches by which overhead cameras know this robot."""

from typing import Annotated, Literal

from msgspec import Meta

from .._common.schema import Section

_Hue = Annotated[float, Meta(ge=0, le=360)]
_Share = Annotated[float, Meta(ge=0, le=1)]
_Chroma = Annotated[float, Meta(ge=-1, le=1)]
_Variance = Annotated[float, Meta(ge=-0.04, le=0.04)]
_Offset = Annotated[float, Meta(ge=-2, le=2)]

WIDEST_HUE = 90
"""Degrees of hue that one colour may span. A wider range would take in its neighbours."""

ColorName = Literal["red", "orange", "yellow", "green", "cyan", "blue", "violet", "magenta"]


class Color(Section, frozen=True, omit_defaults=True):
    """Either HSV bounds, or the chromaticity of a sample, for the Mahalanobis distance."""

    hue: tuple[_Hue, _Hue] | None = None
    """Degrees, from the first up to the second: (340, 15) wraps round red."""
    saturation: tuple[_Share, _Share] = (0.4, 1.0)
    value: tuple[_Share, _Share] = (0.1, 1.0)
    mean: tuple[_Chroma, _Chroma] | None = None
    covariance: tuple[_Variance, _Variance, _Variance] = (0.0, 0.0, 0.0)
    """The upper triangle."""

    def __post_init__(self) -> None:
        if (self.hue is None) == (self.mean is None):
            raise ValueError("Give either `hue`, or `mean` and `covariance`")
        if self.hue and not 0 < (self.hue[1] - self.hue[0]) % 360 <= WIDEST_HUE:
            raise ValueError(f"`hue` must run upwards, over at most {WIDEST_HUE} degrees")
        if self.saturation[0] >= self.saturation[1] or self.value[0] >= self.value[1]:
            raise ValueError("`saturation` and `value` must each be [low, high]")
        aa, ab, bb = self.covariance
        if min(aa, bb) < 0 or ab * ab > aa * bb + 1e-7:
            raise ValueError("`covariance` is not positive; take it from `waypost igps learn`")


class IgpsSettings(Section, frozen=True):
    """Two discs on a level card. Lengths are in metres."""

    front: ColorName | Color
    rear: ColorName | Color
    height: Annotated[float, Meta(ge=0, le=3)]
    """Of the card above the floor."""
    spacing: Annotated[float, Meta(ge=0.02, le=2)] = 0.16
    """Between the discs' centres."""
    diameter: Annotated[float, Meta(ge=0.01, le=1)] = 0.12
    x: _Offset = 0.0
    y: _Offset = 0.0
    yaw: Annotated[float, Meta(ge=-7, le=7)] = 0.0
    """With x and y, the point midway between the discs, in the robot's frame."""

    def __post_init__(self) -> None:
        if self.front == self.rear:
            raise ValueError("`front` and `rear` must differ, or there is no heading")
        if self.diameter > self.spacing:
            raise ValueError("`diameter` is more than `spacing`, so the discs would overlap")
