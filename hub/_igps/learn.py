"""Learns the colours of a robot's pattern from a picture of it."""

import math
from typing import Literal, NamedTuple

import cv2
import numpy as np

from ..._common.errors import WaypostError
from ..._common.geometry import Bytes, Floats
from ..._protocol.pattern import WIDEST_HUE, Color
from .palette import chromaticity, hsv

Method = Literal["mahalanobis", "hsv"]

_LARGEST_SIDE = 1600
"""Pixels. A larger photograph is subsampled, since more pixels add only time."""


class PatchParams(NamedTuple):
    """How a patch is grown from a seed pixel and its colour is bounded. The values were chosen by
    judgement, and are checked by ``make bench-igps-light``."""

    max_difference: float = 0.15
    """The distance in chromaticity from the seed within which a pixel belongs to the patch."""
    min_brightness: float = 0.5
    """The share of the seed's brightness that a pixel of the patch must have."""
    min_seed_saturation: float = 0.35
    """From 0 to 1. A paler seed is refused."""
    min_seed_value: float = 30
    """Grey levels in the seed's brightest channel. A darker seed is refused."""
    min_pixels: int = 12
    """Pixels that must remain once the patch's edge has been eroded."""
    hue_margin: float = 10
    """Degrees added to each side of the hues that hold 95 % of the pixels."""
    saturation_share: float = 0.6
    """The lower bound of saturation, as a share of the patch's median."""
    min_saturation: float = 0.25
    """The floor under that bound. The kernel skips paler pixels anyway."""


_P = PatchParams()


class Sample:
    """The patch of even colour round a pixel."""

    def __init__(self, image: Bytes, u: float, v: float) -> None:
        where = f"{u:g},{v:g}"
        if not (0 <= u < image.shape[1] and 0 <= v < image.shape[0]):
            size = f"{image.shape[1]}x{image.shape[0]}"
            raise WaypostError(f"Pixel {where} is outside the {size} picture.")
        stride = math.ceil(max(image.shape[:2]) / _LARGEST_SIDE)
        image = np.ascontiguousarray(image[::stride, ::stride])
        column, row = int(u / stride), int(v / stride)
        smooth = cv2.blur(image, (3, 3)).astype(np.float32)
        seed = smooth[row, column][None]
        if hsv(seed)[1][0] < _P.min_seed_saturation or seed.max() < _P.min_seed_value:
            raise WaypostError(f"The picture is too grey or dark at {where} to be a patch.")
        unlike = np.hypot(*(chromaticity(smooth.reshape(-1, 3)) - chromaticity(seed)).T)
        # On a black card the blurred edge keeps the patch's chromaticity, so test brightness too.
        like = (unlike < _P.max_difference).reshape(image.shape[:2])
        like &= smooth.sum(axis=2) > _P.min_brightness * seed.sum()
        labels = cv2.connectedComponents(like.astype(np.uint8), connectivity=4)[1]
        patch = labels == labels[row, column]
        if patch[[0, -1]].any() or patch[:, [0, -1]].any():
            raise WaypostError(f"The colour at {where} runs off the picture. Show the whole patch.")
        core = cv2.erode(patch.astype(np.uint8), np.ones((3, 3), np.uint8)) > 0
        if core.sum() < _P.min_pixels:
            raise WaypostError(f"The patch at {where} is too small. Take the picture from nearer.")
        self.pixels: Floats = image[core].astype(float)
        self.centre: Floats = np.argwhere(patch).mean(axis=0)[::-1] * stride
        self.diameter = 2 * math.sqrt(patch.sum() / math.pi) * stride

    @property
    def overexposed(self) -> bool:
        return bool((self.pixels.max(axis=1) >= 254).mean() > 0.5)

    def color(self, method: Method) -> Color:
        return self._bounds() if method == "hsv" else self._gaussian()

    def _gaussian(self) -> Color:
        points = chromaticity(self.pixels)
        a, b = points.mean(axis=0).round(4).tolist()
        (aa, ab), (_, bb) = np.cov(points.T).round(6).clip(-0.04, 0.04).tolist()
        return Color(mean=(a, b), covariance=(aa, ab, bb))

    def _bounds(self) -> Color:
        hue, saturation, _ = hsv(self.pixels)
        middle = math.degrees(np.angle(np.exp(1j * np.radians(hue)).sum()))
        spread = float(np.percentile(np.abs((hue - middle + 180) % 360 - 180), 95))
        half = min(spread + _P.hue_margin, WIDEST_HUE / 2 - 1)
        typical = float(np.median(saturation))
        palest = round(max(_P.saturation_share * typical, _P.min_saturation), 2)
        # Value keeps its wide default, since it follows the light.
        bounds = (round(middle - half) % 360, round(middle + half) % 360)
        return Color(hue=bounds, saturation=(palest, 1.0))
