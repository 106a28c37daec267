"""Taking a robot's pattern from a picture of it."""

import math
from typing import Literal

import cv2
import numpy as np

from ..._common.errors import WaypostError
from ..._common.geometry import Bytes, Floats
from ..._protocol.pattern import WIDEST_HUE, Color
from .palette import chromaticity, hsv

Method = Literal["mahalanobis", "hsv"]

_LIKE_THE_SEED = 0.15
_FEWEST_PIXELS = 12
_LEAST_SATURATION = 0.35
_LARGEST_SIDE = 1600


class Sample:
    """The patch of even colour round a pixel."""

    def __init__(self, image: Bytes, u: float, v: float) -> None:
        where = f"{u:g},{v:g}"
        if not (0 <= u < image.shape[1] and 0 <= v < image.shape[0]):
            size = f"{image.shape[1]}x{image.shape[0]}"
            raise WaypostError(f"Pixel {where} is outside the {size} picture.")
        # A photograph's millions of pixels say no more than a part of them do.
        stride = math.ceil(max(image.shape[:2]) / _LARGEST_SIDE)
        image = np.ascontiguousarray(image[::stride, ::stride])
        column, row = int(u / stride), int(v / stride)
        smooth = cv2.blur(image, (3, 3)).astype(np.float32)
        seed = smooth[row, column][None]
        if hsv(seed)[1][0] < _LEAST_SATURATION or seed.max() < 30:
            raise WaypostError(f"The picture is too grey or dark at {where} to be a patch.")
        unlike = np.hypot(*(chromaticity(smooth.reshape(-1, 3)) - chromaticity(seed)).T)
        # Brightness sets the edge: against a black card, a fringe keeps the patch's chromaticity.
        like = (unlike < _LIKE_THE_SEED).reshape(image.shape[:2])
        like &= smooth.sum(axis=2) > 0.5 * seed.sum()
        labels = cv2.connectedComponents(like.astype(np.uint8), connectivity=4)[1]
        patch = labels == labels[row, column]
        if patch[[0, -1]].any() or patch[:, [0, -1]].any():
            raise WaypostError(f"The colour at {where} runs off the picture. Show the whole patch.")
        core = cv2.erode(patch.astype(np.uint8), np.ones((3, 3), np.uint8)) > 0
        if core.sum() < _FEWEST_PIXELS:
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
        half = min(spread + 10, WIDEST_HUE / 2 - 1)
        palest = round(max(0.6 * float(np.median(saturation)), 0.25), 2)
        # Value keeps its wide default, since it follows the light.
        bounds = (round(middle - half) % 360, round(middle + half) % 360)
        return Color(hue=bounds, saturation=(palest, 1.0))
