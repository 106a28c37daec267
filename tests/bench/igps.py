"""Locating eight robots at 640x480 on one thread, beside OpenCV's threshold and moments."""

import random

import cv2

from support.overhead import FLEET, MOUNT, camera, hard_camera, locator, named, picture, scatter
from support.timing import best_of
from waypost.hub._igps.palette import NAMED_HUES
from waypost.sim._overhead import Overhead


def with_opencv(image, colors):
    """Red is not even wrapped round, and nothing is put on the floor."""
    hsv, centres = cv2.cvtColor(image, cv2.COLOR_BGR2HSV), []
    for color in colors:
        low, high = NAMED_HUES[color]
        mask = cv2.inRange(hsv, (low // 2 if low < high else 0, 102, 25), (high // 2, 255, 255))
        moments = cv2.moments(mask)
        centres.append([moments[key] / max(moments["m00"], 1) for key in ("m10", "m01")])
    return centres


def best_ms(image, jobs):
    """The jobs take turns of three runs each, so that other load falls on them alike."""
    rounds = [[best_of(3, work, image, extra)[0] for work, extra in jobs] for _ in range(20)]
    return [1000 * min(times) for times in zip(*rounds, strict=True)]


def main():
    cv2.setNumThreads(1)
    patches = [color for pair in FLEET.values() for color in pair]
    floors = {
        "grey floor": camera(),
        "shadows and clutter": hard_camera(0, 1, 6, 24),
        "wooden floor": Overhead(MOUNT, floor=(105, 135, 160)),
    }
    print(f"{'ms a frame':22}found  vector  portable  OpenCV  ratio  OpenCV, 8 colours  ratio")
    for name, seen_by in floors.items():
        image = picture(scatter(random.Random(0)), seen_by)
        finders = [locator(named(), vector=vector) for vector in (True, False)]
        jobs = [(finder.locate, 0) for finder in finders]
        jobs += [(with_opencv, colors) for colors in (patches, set(patches))]
        ours, portable, peer, shared = best_ms(image, jobs)
        print(
            f"{name:22}{len(finders[0].locate(image, 0)):5}{ours:8.3f}{portable:10.3f}"
            f"{peer:8.2f}{peer / ours:7.1f}{shared:19.2f}{shared / ours:7.1f}"
        )


if __name__ == "__main__":
    main()
