"""Overhead pictures with known contents."""

import json
import math
import random
from functools import cache

import cv2
import numpy as np

from waypost._common.geometry import Pose
from waypost._protocol.pattern import IgpsSettings
from waypost.hub._igps.calibration import write_calibration
from waypost.hub._igps.learn import Sample
from waypost.hub._igps.locator import Locator
from waypost.sim._overhead import PAINTS, Card, Disc, Overhead, Shadow, calibrate, looking_down

from .process import write_toml

MOUNT = looking_down(0, 0, 3, tilt=0.02, turn=0.03)

# Every colour is on two robots, and hues that are neighbours meet the same partner.
FLEET = {
    "r0": ("red", "blue"),
    "r1": ("orange", "blue"),
    "r2": ("green", "orange"),
    "r3": ("green", "yellow"),
    "r4": ("yellow", "violet"),
    "r5": ("cyan", "violet"),
    "r6": ("cyan", "magenta"),
    "r7": ("magenta", "red"),
}


@cache
def camera():
    return Overhead(MOUNT)


@cache
def calibration():
    return calibrate(camera())


def card(name, **options):
    return Card(*(PAINTS[color] for color in FLEET[name]), **options)


def named(*names):
    return {name: IgpsSettings(*FLEET[name], 0.3) for name in names or FLEET}


def learnt(method):
    """Each robot's colours from a picture of its own, under the standard light."""
    patterns, pose = {}, Pose(0.3, 0.2, 1.0)
    for name in FLEET:
        image = camera().render({pose: card(name)})
        samples = (Sample(image, *at) for at in patch_pixels(card(name), pose))
        patterns[name] = IgpsSettings(*(sample.color(method) for sample in samples), 0.3)
    return patterns


def patch_pixels(on, pose):
    return camera().project(np.array([disc[:3] for disc in on.discs(pose)[1:]])).tolist()


def locator(patterns, fit=None, **options):
    fit = fit or calibration()
    return Locator(fit, fit.rays(), patterns, **options)


def scatter(chance, names=FLEET):
    """A pose in view for each robot. They may touch, but do not overlap."""
    poses = {}
    for name in names:
        while name not in poses:
            pose = Pose(*_spot(chance), chance.uniform(-math.pi, math.pi))
            if all(pose.distance(other) >= 0.36 for other in poses.values()):
                poses[name] = pose
    return poses


def picture(poses, seen_by=None, others=()):
    return (seen_by or camera()).render({pose: card(name) for name, pose in poses.items()}, others)


def hard_camera(seed, light=1.0, shadows=0, clutter=0, cast=0.0):
    """Clutter is in the robots' own inks, and much of it is the size of a patch."""
    chance = random.Random(seed)
    inks = list(PAINTS.values())
    return Overhead(
        MOUNT,
        light=light,
        tint=(1 + cast, 1, 1 - cast),
        shadows=[Shadow(*_spot(chance), chance.uniform(0.2, 0.7)) for _ in range(shadows)],
        clutter=[
            Disc(*_spot(chance), 0, chance.uniform(0.03, 0.12), inks[n % 8]) for n in range(clutter)
        ],
        seed=seed,
    )


def census(patterns, seen_by, frames, seed):
    """Of eight robots two are away, so that there are names to give to the wrong thing.

    Returns each sighting's error, and counts of robots present, of names given to another robot,
    and of names given to something else. Each frame is judged alone, with no help from the last.
    """
    chance, finder = random.Random(seed), locator(patterns)
    errors, swaps, ghosts = [], 0, 0
    for frame in range(frames):
        poses = scatter(chance, chance.sample(sorted(FLEET), 6))
        for name, seen in finder.locate(picture(poses, seen_by), 1000.0 * frame).items():
            at = Pose(seen.x, seen.y, seen.yaw)
            if name in poses and (error := poses[name].distance(at)) < 0.06:
                errors.append((error, abs(poses[name].to(at).yaw)))
            elif any(pose.distance(at) < 0.06 for pose in poses.values()):
                swaps += 1
            else:
                ghosts += 1
    return errors, 6 * frames, swaps, ghosts


def _spot(chance):
    return chance.uniform(-1.9, 1.9), chance.uniform(-1.3, 1.3)


def write_unit(folder, broker_url, frames, **video):
    """A unit called "hall" that plays these pictures. Returns its configuration file."""
    writer = cv2.VideoWriter(
        str(folder / "hall.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 15, (640, 480)
    )
    for frame in frames:
        writer.write(frame)
    writer.release()
    write_calibration(calibration(), folder / "floor.toml")
    tables = {
        "unit": {"id": "hall", "calibration": "floor.toml"},
        "mqtt": {"broker": broker_url},
        "video": {"file": "hall.avi", **video},
    }
    return write_toml(folder / "igps.toml", tables)


def pattern_payload(name):
    front, rear = FLEET[name]
    return json.dumps({"pattern": {"front": front, "rear": rear, "height": 0.3}}).encode()
