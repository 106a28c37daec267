"""What a camera on the ceiling sees: a tiled floor, clutter, shadows, and robots' cards.

The empty floor is rendered once, and only the pixels round each robot are drawn again. Points go
through OpenCV's lens model, which shares no code with the units' inverse of it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import cv2
import numpy as np
from msgspec.structs import replace

from .._common.geometry import Bytes, Floats, Mount, Pose
from ..drivers._readings import Lens
from ..hub._igps.calibration import FloorCalibration
from ..hub._igps.survey import survey

Paint: TypeAlias = tuple[int, int, int]

PAINTS: dict[str, Paint] = {
    "red": (42, 38, 190),
    "orange": (32, 110, 205),
    "yellow": (44, 186, 200),
    "green": (66, 155, 44),
    "cyan": (178, 160, 36),
    "blue": (182, 72, 38),
    "violet": (165, 48, 112),
    "magenta": (142, 44, 186),
}
"""BGR of matt inks under the standard light."""

WIDE_LENS = Lens(640, 480, 420.0, 420.0, 322.0, 237.0, (-0.22, 0.06, 0.001, -0.0005, 0.0))
"""A cheap wide-angle webcam, with barrel distortion and its axis a little off centre."""

_GAMMA = 2.2
"""A pixel's value goes as the light to the power of one over this, much as in sRGB."""
_OVERSAMPLING = 3
"""Samples each way in a pixel when discs are drawn, to smooth their edges."""
_TILE = 0.6
"""The side (m) of a floor tile."""
_BACKDROPS = 3
"""Exposures of the empty floor that are kept, so that its noise varies between frames."""
_MARKS = ((-1, -1), (0, -1), (1, -1), (-1, 0), (0, 0), (1, 0), (-1, 1), (0, 1), (1, 1))
"""The 3 x 3 grid of calibration marks, before it is scaled to the view."""
_CIRCLE = np.array([(math.cos(a), math.sin(a), 0) for a in np.arange(24) * math.tau / 24])
"""A disc's outline: 24 points on the unit circle."""
_OPTICAL = np.array(((0, -1, 0), (0, 0, -1), (1, 0, 0)), float)
"""Turns a mount's axes (forward, left, up) into OpenCV's (right, down, forward)."""


class Disc(NamedTuple):
    """A level disc of one colour, such as a patch or a piece of litter, in metres."""

    x: float
    y: float
    z: float
    radius: float
    paint: Paint


class Shadow(NamedTuple):
    """A round shadow, within which ``light`` is the share that is left."""

    x: float
    y: float
    radius: float
    light: float = 0.3


@dataclass(frozen=True)
class Card:
    """A black disc on a robot's back, with its two patches."""

    front: Paint
    rear: Paint
    height: float = 0.3
    spacing: float = 0.16
    diameter: float = 0.12
    radius: float = 0.18

    def discs(self, pose: Pose) -> list[Disc]:
        discs = [Disc(pose.x, pose.y, self.height, self.radius, (34, 33, 32))]
        for paint, along in ((self.front, self.spacing / 2), (self.rear, -self.spacing / 2)):
            x, y, _ = pose.compose(Pose(along))
            discs.append(Disc(x, y, self.height, self.diameter / 2, paint))
        return discs


def looking_down(x: float, y: float, z: float = 3.0, tilt: float = 0.0, turn: float = 0.0) -> Mount:
    """A camera with the map's y axis up its picture, but for a tilt and a turn."""
    return Mount(x, y, z, 0.0, math.pi / 2 - tilt, math.pi / 2 + turn)


class Overhead:
    """Renders one ceiling camera's pictures.

    ``light`` scales the illumination, with the exposure fixed; ``tint`` scales B, G and R.
    """

    def __init__(
        self,
        mount: Mount,
        lens: Lens = WIDE_LENS,
        *,
        light: float = 1.0,
        tint: tuple[float, float, float] = (1.0, 1.0, 1.0),
        noise: float = 3.0,
        floor: Paint = (128, 138, 146),
        clutter: Sequence[Disc] = (),
        shadows: Sequence[Shadow] = (),
        seed: int = 0,
    ) -> None:
        self.mount, self.lens = mount, lens
        self._rotation = _OPTICAL @ mount.matrix()[:3, :3].T
        self._random = np.random.default_rng(seed)
        self._albedo = self._floor(floor)
        for disc in clutter:
            for box, outlines in self._group([[disc]]):
                self._albedo[box] = self._draw(box, outlines)
        self._gain = cv2.merge([self._shade(shadows) * light ** (1 / _GAMMA)] * 3)
        self._gain *= np.array(tint, np.float32)
        # Each picture's noise is a different stretch of the same numbers.
        self._noise = noise * self._random.standard_normal(self._gain.size + 9973, np.float32)
        whole = (slice(None), slice(None))
        self._backdrops = [self._expose(self._albedo, whole) for _ in range(_BACKDROPS)]

    def project(self, points: Floats) -> Floats:
        """The pixels of N x 3 points; NaN for those far outside the picture."""
        local = (points - (self.mount.x, self.mount.y, self.mount.z)) @ self._rotation.T
        lens, zero = self.lens, np.zeros(3)
        pixels = cv2.projectPoints(local, zero, zero, lens.matrix(), np.array(lens.distortion))[0]
        # Beyond this the distortion polynomial means nothing.
        widest = 1.5 * math.hypot(lens.width / lens.fx, lens.height / lens.fy) / 2
        sane = np.hypot(local[:, 0], local[:, 1]) < widest * local[:, 2]
        return np.where(sane[:, None], pixels[:, 0], np.nan)

    def sees(self, discs: Sequence[Disc]) -> bool:
        """Whether all of these discs are wholly in the picture, two pixels clear of its edge."""
        pixels = self._outlines(discs).reshape(-1, 2)
        far = np.array((self.lens.width, self.lens.height)) - 3
        return bool(((pixels >= 2) & (pixels <= far)).all())

    def render(self, cards: Mapping[Pose, Card], others: Sequence[Disc] = ()) -> Bytes:
        """``others`` are drawn last, and so can hide a card."""
        image: Bytes = self._backdrops[self._random.integers(_BACKDROPS)].copy()
        things = [card.discs(pose) for pose, card in cards.items()] + [[disc] for disc in others]
        for box, outlines in self._group(things):
            image[box] = self._expose(self._draw(box, outlines), box)
        return image

    def _outlines(self, discs: Sequence[Disc]) -> Floats:
        points = np.concatenate([_CIRCLE * disc.radius + disc[:3] for disc in discs])
        return self.project(points).reshape(len(discs), -1, 2)

    def _group(
        self, things: list[list[Disc]]
    ) -> list[tuple[tuple[slice, slice], list[tuple[Floats, Paint]]]]:
        """The part of the picture that each thing touches, with all that may show in it."""
        boxes, outlines = [], []
        for discs in things:
            pixels = self._outlines(discs)
            if np.isfinite(pixels).all():
                left, top = np.maximum(pixels.min(axis=(0, 1)) - 3, 0).astype(int).tolist()
                right, bottom = (pixels.max(axis=(0, 1)) + 4).astype(int).tolist()
                right, bottom = min(right, self.lens.width), min(bottom, self.lens.height)
                if left < right and top < bottom:
                    boxes.append((slice(top, bottom), slice(left, right)))
                    outlines += list(zip(pixels, (disc.paint for disc in discs), strict=True))
        return [(box, outlines) for box in boxes]

    def _draw(self, box: tuple[slice, slice], outlines: list[tuple[Floats, Paint]]) -> Bytes:
        scale, corner = _OVERSAMPLING, (box[1].start - 0.5, box[0].start - 0.5)
        fine = cv2.resize(self._albedo[box], None, fx=scale, fy=scale, interpolation=0)
        for outline, paint in outlines:
            points = (((outline - corner) * scale - 0.5) * 16).round().astype(np.int32)
            cv2.fillConvexPoly(fine, points, paint, shift=4)
        drawn = cv2.resize(fine, None, fx=1 / scale, fy=1 / scale, interpolation=cv2.INTER_AREA)
        return np.asarray(cv2.GaussianBlur(drawn, (3, 3), 0.6), np.uint8)

    def _expose(self, albedo: Bytes, box: tuple[slice, slice]) -> Bytes:
        start = self._random.integers(len(self._noise) - albedo.size)
        noise = self._noise[start : start + albedo.size].reshape(albedo.shape)
        exposed: Bytes = (albedo * self._gain[box] + noise).clip(0, 255).astype(np.uint8)
        return exposed

    def _floor(self, paint: Paint) -> Bytes:
        stains = self._random.normal(1, 0.035, (12, 16, 1)) * paint
        size = (self.lens.width, self.lens.height)
        image = np.asarray(cv2.resize(stains.clip(0, 255).astype(np.uint8), size), np.uint8)
        steps = np.arange(-12, 13) * _TILE
        x, y = np.meshgrid(*(steps + at // _TILE * _TILE for at in (self.mount.x, self.mount.y)))
        corners = self.project(np.column_stack((x.ravel(), y.ravel(), np.zeros(x.size))))
        grid = corners.reshape(*x.shape, 2)
        for line in (*grid, *grid.swapaxes(0, 1)):
            points = (line[np.isfinite(line[:, 0])] * 16).astype(np.int32)
            cv2.polylines(image, [points], False, [0.8 * c for c in paint], 1, cv2.LINE_AA, 4)
        return image

    def _shade(self, shadows: Sequence[Shadow]) -> Floats:
        """What shadows and the lens's vignetting leave of each pixel's value."""
        lens = self.lens
        shade = np.ones((lens.height, lens.width), np.float32)
        for x, y, radius, light in shadows:
            outline = self._outlines([Disc(x, y, 0, radius, (0, 0, 0))])[0]
            if len(points := outline[np.isfinite(outline[:, 0])].astype(np.int32)):
                cv2.fillPoly(shade, [points], (light ** (1 / _GAMMA),))
        v, u = np.ogrid[: lens.height, : lens.width]
        off_axis = ((u - lens.cx) / lens.fx) ** 2 + ((v - lens.cy) / lens.fy) ** 2
        return np.asarray(cv2.blur(shade, (5, 5)) / (1 + 0.2 * off_axis), np.float32)


def calibrate(camera: Overhead, seed: int = 0, frame: str | None = None) -> FloorCalibration:
    """Calibrate as a person with a tape and no lens file would: nine marks, each a little off."""
    random, mount, lens = np.random.default_rng(seed), camera.mount, camera.lens
    floor = np.array(_MARKS) * (0.62 * mount.z, 0.42 * mount.z) + (mount.x, mount.y)
    pixels = camera.project(np.column_stack((floor, np.zeros(len(floor)))))
    pixels += random.normal(0, 0.5, pixels.shape)
    floor += random.normal(0, 0.003, floor.shape)
    height = mount.z + random.normal(0, 0.01)
    fit = survey(pixels, floor, (lens.width, lens.height), None, height).calibration
    return replace(fit, map=frame)
