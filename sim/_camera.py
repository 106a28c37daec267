"""A simulated camera: perspective, occlusion, blur, noise, glare and a depth picture with holes.

The backdrop is traced coarsely and enlarged. Only tags are drawn at full resolution, so a frame
takes about a millisecond. The lens has no distortion.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING

import cv2
import numpy as np

from .._common.geometry import Bytes, Floats, Mount
from ..daemon._vision.detector import TagDetector
from ..drivers._readings import Frame, Lens
from ._backdrop import COARSE, Backdrop, RayTracer
from ._body import Body
from ._scenery import Scenery, Tag

if TYPE_CHECKING:
    from ._nodes import SimRobot

VGA = Lens(640, 480, 525.0, 525.0, 319.5, 239.5)

_NEAREST = 0.03
_SUNK = 0.06
"""A tag this far (m) inside a wall or a body still shows, as walls are only drawn to a cell."""
_METERED = 150.0
"""Automatic exposure keeps the mean grey down to this."""
_TINT = (0.94, 1.0, 1.02)
_DEPTH_RANGE = (0.5, 5.0)
_DISPARITY_STEP = 2.85e-3
"""A Kinect's resolution in inverse depth (1/m)."""
_NOISE_SPARE = 1 << 18


@dataclass(frozen=True)
class CameraSpec:
    mount: Mount = field(default_factory=lambda: Mount(z=0.3))
    depth: bool = False
    colour: bool = False
    lens: Lens = VGA
    rate: float = 15.0
    blur: float = 0.6
    """Standard deviation (px), on top of each pixel's own area."""
    noise: float = 3.0
    """Standard deviation, in grey levels."""
    exposure: float = 0.004
    """Seconds over which motion smears a tag."""
    holes: float = 0.08
    """The share of the depth picture lost at random, beside that lost to range and glare."""
    name: str = "camera"
    configured: Mount | None = None
    """Where the robot is told that the camera is, if that is not quite where it is."""


class SimulatedCamera:
    def __init__(self, scenery: Scenery, body: Body, spec: CameraSpec | None = None) -> None:
        self.scenery, self.body, self.spec = scenery, body, spec or CameraSpec()
        lens, world = self.spec.lens, scenery.world
        self._tracer = RayTracer(scenery, body, lens, self.spec.mount)
        self._random = np.random.default_rng([world.seed, world.bodies.index(body), 1])
        self._to_pixels = np.array(((lens.cx, -lens.fx, 0), (lens.cy, 0, -lens.fy), (1, 0, 0)))

    def frame(self, stamp: float | None = None) -> Frame:
        spec, backdrop = self.spec, self._tracer.trace()
        glare = backdrop.glare
        gain = 1.0
        if glare is not None:
            gain = min(1.0, _METERED / float((backdrop.greys + glare).mean()))
        image = self._enlarge(backdrop.greys, gain)
        for _, tag, placement in sorted(self._in_view(), key=lambda seen: -seen[0]):
            self._draw(image, tag, placement, backdrop.depth, gain)
        if glare is not None:
            cv2.add(image, self._enlarge(glare, gain), image)
        if spec.noise:
            start = int(self._random.integers(_NOISE_SPARE))
            lighter, darker = _noise(image.size, spec.noise)[:, start : start + image.size]
            cv2.add(image, lighter.reshape(image.shape), image)
            cv2.subtract(image, darker.reshape(image.shape), image)
        if spec.colour:
            image = np.dstack([cv2.convertScaleAbs(image, alpha=share) for share in _TINT])
        stamp = self.scenery.world.time if stamp is None else stamp
        depth = self._depth(backdrop) if spec.depth else None
        return Frame(stamp, image, spec.lens, spec.configured or spec.mount, depth, spec.name)

    def _enlarge(self, coarse: Floats, gain: float) -> Bytes:
        size = self.spec.lens.width, self.spec.lens.height
        return np.asarray(cv2.resize(cv2.convertScaleAbs(coarse, alpha=gain), size), np.uint8)

    def _in_view(self) -> list[tuple[float, Tag, Floats]]:
        """Tags that face the camera from in front of it: distance, tag, and sheet to camera."""
        x, y, yaw = self.body.pose
        from_world = np.linalg.inv(Mount(x, y, yaw=yaw).matrix() @ self.spec.mount.matrix())
        seen = []
        for tag in self.scenery.tags:
            if tag.body is None and math.hypot(tag.mount.x - x, tag.mount.y - y) > 10:
                continue
            placement = from_world @ tag.placement()
            facing = placement[:3, 0] @ placement[:3, 3] < -1e-3
            if facing and (tag.corners @ placement[0]).min() > _NEAREST:
                seen.append((float(placement[0, 3]), tag, placement))
        return seen

    def _draw(self, image: Bytes, tag: Tag, placement: Floats, depth: Floats, gain: float) -> None:
        projection = self._to_pixels @ placement[:3]
        outline = tag.corners @ projection.T
        outline = outline[:, :2] / outline[:, 2:]
        left, top = np.maximum(outline.min(axis=0) // COARSE - 1, 0).astype(int).tolist()
        right, bottom = np.maximum(outline.max(axis=0) // COARSE + 2, 0).astype(int).tolist()
        behind = depth[top:bottom, left:right]
        if not behind.size:
            return
        normal = placement[:3, 0]
        slant = np.minimum(self._tracer.rays[top:bottom, left:right] @ normal, -1e-6)
        own = (normal @ placement[:3, 3]) / slant
        visible = (own - behind) * -slant < _SUNK
        if not visible.any():
            return
        height, width = COARSE * behind.shape[0], COARSE * behind.shape[1]
        region = image[COARSE * top :, COARSE * left :][:height, :width]
        # Small tags are drawn larger and then reduced, so that each pixel gets its true mean.
        fine = 4 if region.size < 5_000 else 2 if region.size < 60_000 else 1
        density = 2 ** min(round(math.log2(fine * self.spec.lens.fx / placement[0, 3])), 12)
        texel = 1 / density
        from_texture = (
            (0, 0, 0),
            (texel, 0, tag.bounds[0] + texel / 2),
            (0, -texel, tag.bounds[3] - texel / 2),
            (0, 0, 1),
        )
        to_canvas = (
            (fine, 0, fine * (0.5 - COARSE * left) - 0.5),
            (0, fine, fine * (0.5 - COARSE * top) - 0.5),
            (0, 0, 1),
        )
        canvas = cv2.resize(region, None, None, fine, fine, cv2.INTER_NEAREST)
        cv2.warpPerspective(
            cv2.convertScaleAbs(tag.texture(density), alpha=gain),
            np.array(to_canvas) @ projection @ np.array(from_texture),
            (fine * width, fine * height),
            canvas,
            borderMode=cv2.BORDER_TRANSPARENT,
        )
        drawn = cv2.resize(canvas, (width, height), interpolation=cv2.INTER_AREA)
        drawn = cv2.filter2D(drawn, -1, self._blur(tag, placement))
        np.copyto(region, drawn, where=visible.repeat(COARSE, axis=0).repeat(COARSE, axis=1))
        on_sheet = np.zeros(behind.shape, np.uint8)
        cv2.fillConvexPoly(on_sheet, (outline / COARSE - (left, top)).astype(np.int32), (1,))
        np.copyto(behind, own, "same_kind", where=visible & (on_sheet > 0))

    def _blur(self, tag: Tag, placement: Floats) -> Floats:
        """The lens's blur, smeared along the way that the tag moves during the exposure."""
        mount, (v, w) = self.spec.mount.matrix(), self.body.twist
        x, y, _, _ = mount @ placement[:, 3]
        velocity = np.array((w * y - v, -w * x, 0.0))
        if tag.body:
            heading = tag.body.pose.yaw - self.body.pose.yaw
            velocity[:2] += tag.body.twist.v * np.array((math.cos(heading), math.sin(heading)))
        start = self._to_pixels @ placement[:3, 3]
        end = start + self._to_pixels @ (velocity @ mount[:3, :3]) * self.spec.exposure
        smear = (end[:2] / end[2] - start[:2] / start[2]).clip(-20, 20)
        spread = np.outer(smear, smear) / 12 + max(self.spec.blur, 0.2) ** 2 * np.eye(2)
        reach = math.ceil(2.5 * math.sqrt(spread.diagonal().max()))
        offsets = np.mgrid[-reach : reach + 1, -reach : reach + 1].T
        kernel: Floats = np.exp(-0.5 * (offsets @ np.linalg.inv(spread) * offsets).sum(axis=2))
        kernel /= kernel.sum()
        return kernel

    def _depth(self, backdrop: Backdrop) -> Floats:
        true, lens = backdrop.depth, self.spec.lens
        steps = 1 / (true * _DISPARITY_STEP) + self._random.random(true.shape, np.float32) - 0.5
        depth = 1 / (np.rint(steps).clip(1) * _DISPARITY_STEP)
        patches = self._random.random((true.shape[0] // 3, true.shape[1] // 3), np.float32)
        lost = cv2.resize(patches, true.shape[::-1], interpolation=cv2.INTER_NEAREST)
        holes = (lost < self.spec.holes) | (true < _DEPTH_RANGE[0]) | (true > _DEPTH_RANGE[1])
        # The projector's shadow falls beside anything that stands out.
        holes[:, :-1] |= true[:, :-1] - true[:, 1:] > 0.15
        if backdrop.glare is not None:
            holes |= backdrop.glare > 600
        depth[holes] = 0
        enlarged: Floats = cv2.resize(
            depth, (lens.width, lens.height), interpolation=cv2.INTER_NEAREST
        )
        return enlarged


@cache
def _noise(pixels: int, spread: float) -> Bytes:
    """Noise's positive and negative parts. Each frame takes another stretch of them."""
    noise = np.random.default_rng(0).standard_normal(pixels + _NOISE_SPARE, np.float32) * spread
    parts: Bytes = np.rint((noise, -noise)).clip(0, 255).astype(np.uint8)
    return parts


def fit_camera(
    robot: SimRobot, scenery: Scenery, spec: CameraSpec | None = None
) -> SimulatedCamera:
    """Give a simulated robot a camera. Frames that it would drop unread are not drawn."""
    camera = SimulatedCamera(scenery, robot.body, spec)

    def read(now: float) -> Frame | None:
        with suppress(KeyError):  # No feature of the robot reads tags.
            if robot.robot.features[TagDetector].wants(now, camera.spec.name):
                return camera.frame(now)
        return None

    robot.add_sensor(camera.spec.name, camera.spec.rate, read)
    return camera
