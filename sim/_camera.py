"""A simulated camera: perspective, occlusion, blur, noise, glare and a depth picture with holes.

The backdrop is traced coarsely and enlarged. Only tags are drawn at full resolution, so a frame
takes about a millisecond. The lens has no distortion.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache

import cv2
import numpy as np

from .._common.geometry import Bytes, Floats, Mount
from ..daemon._vision.detector import TagDetector
from ..drivers._readings import Frame, Lens
from ._backdrop import COARSE, Backdrop, RayTracer
from ._body import Body
from ._nodes import SimRobot
from ._scenery import Scenery, Tag

VGA = Lens(640, 480, 525.0, 525.0, 319.5, 239.5)
"""The customary intrinsics (px) of a Kinect's colour camera."""
LOOKING_UP = Mount(x=0.05, z=0.45, pitch=-math.pi / 2)
"""The mount (m, rad) of a camera on top of the robot that reads codes on the ceiling."""

_NEAR_PLANE = 0.03
"""A tag with a corner at a smaller depth (m) is not drawn, as its projection would blow up."""
_DEPTH_BIAS = 0.06
"""A tag this far (m) inside a wall or a body still shows, as walls are only drawn to a cell."""
_EXPOSURE_TARGET = 150.0
"""Under glare, automatic exposure keeps the mean grey level (of 255) down to this."""
_CHANNEL_GAINS = (0.94, 1.0, 1.02)
"""Factors from grey to the three channels of a colour frame: a slightly wrong white balance."""
_DEPTH_RANGE = (0.5, 5.0)
"""The nearest and furthest depth (m) that is measured, about those of a Kinect."""
_DISPARITY_STEP = 2.85e-3
"""A Kinect's resolution in inverse depth (1/m)."""
_NOISE_OFFSETS = 1 << 18
"""Spare samples in the noise table. Each frame starts at a random one, so frames differ."""


@dataclass(frozen=True)
class CameraSpec:
    """Where a simulated camera is mounted, what it delivers, and its imperfections."""

    mount: Mount = field(default_factory=lambda: Mount(z=0.3))
    depth: bool = False
    colour: bool = False
    lens: Lens = VGA
    rate: float = 15.0
    """Frames a second."""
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
    """Renders the frames that a camera on a simulated body would take of the scenery."""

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
            gain = min(1.0, _EXPOSURE_TARGET / float((backdrop.greys + glare).mean()))
        image = self._enlarge(backdrop.greys, gain)
        for _, tag, placement in sorted(self._in_view(), key=lambda seen: -seen[0]):
            self._draw(image, tag, placement, backdrop.depth, gain)
        if glare is not None:
            cv2.add(image, self._enlarge(glare, gain), image)
        if spec.noise:
            start = int(self._random.integers(_NOISE_OFFSETS))
            lighter, darker = _noise(image.size, spec.noise)[:, start : start + image.size]
            cv2.add(image, lighter.reshape(image.shape), image)
            cv2.subtract(image, darker.reshape(image.shape), image)
        if spec.colour:
            image = np.dstack([cv2.convertScaleAbs(image, alpha=share) for share in _CHANNEL_GAINS])
        stamp = self.scenery.world.time if stamp is None else stamp
        depth = self._depth(backdrop) if spec.depth else None
        return Frame(stamp, image, spec.lens, spec.configured or spec.mount, depth, spec.name)

    def _enlarge(self, coarse: Floats, gain: float) -> Bytes:
        size = self.spec.lens.width, self.spec.lens.height
        return np.asarray(cv2.resize(cv2.convertScaleAbs(coarse, alpha=gain), size), np.uint8)

    def _in_view(self) -> list[tuple[float, Tag, Floats]]:
        """The tags that face the camera from in front, each with its depth and its transform to the
        camera's frame."""
        x, y, yaw = self.body.pose
        from_world = np.linalg.inv(Mount(x, y, yaw=yaw).matrix() @ self.spec.mount.matrix())
        seen = []
        for tag in self.scenery.tags:
            if tag.body is None and math.hypot(tag.mount.x - x, tag.mount.y - y) > 10:
                continue
            placement = from_world @ tag.placement()
            facing = placement[:3, 0] @ placement[:3, 3] < -1e-3
            if facing and (tag.corners @ placement[0]).min() > _NEAR_PLANE:
                seen.append((float(placement[0, 3]), tag, placement))
        return seen

    def _draw(self, image: Bytes, tag: Tag, placement: Floats, depth: Floats, gain: float) -> None:
        """Draw a tag into ``image``, and into ``depth``, wherever nothing nearer hides it."""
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
        visible = (own - behind) * -slant < _DEPTH_BIAS
        if not visible.any():
            return
        height, width = COARSE * behind.shape[0], COARSE * behind.shape[1]
        region = image[COARSE * top :, COARSE * left :][:height, :width]
        # Small tags are supersampled, so that each pixel gets the mean over its area.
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
        """A Gaussian kernel for the lens's blur and the tag's motion during the exposure."""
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
        """The depth picture (m), quantised in disparity as a Kinect's is. Holes are zero."""
        true, lens = backdrop.depth, self.spec.lens
        steps = 1 / (true * _DISPARITY_STEP) + self._random.random(true.shape, np.float32) - 0.5
        depth = 1 / (np.rint(steps).clip(1) * _DISPARITY_STEP)
        patches = self._random.random((true.shape[0] // 3, true.shape[1] // 3), np.float32)
        lost = cv2.resize(patches, true.shape[::-1], interpolation=cv2.INTER_NEAREST)
        holes = (lost < self.spec.holes) | (true < _DEPTH_RANGE[0]) | (true > _DEPTH_RANGE[1])
        # The projector's shadow falls beside each step in depth.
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
    """A table of Gaussian noise, as positive and negative parts for saturating 8-bit arithmetic."""
    noise = np.random.default_rng(0).standard_normal(pixels + _NOISE_OFFSETS, np.float32) * spread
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
