"""Thresholding and reading, beside OpenCV, ZBar and zxing-cpp; and simulated ranges."""

import argparse
from functools import partial

import cv2
import numpy as np
from pyzbar import pyzbar

from support.photographs import grey, score_codes, score_markers
from support.studio import FAMILY, PORTAL_LINE, UPWARD, Studio, facing_wall, overhead
from support.timing import best_of
from waypost._common.geometry import Pose
from waypost._maps.tag_families import FAMILIES
from waypost.daemon._vision.decoders import with_zbar, with_zxing
from waypost.daemon._vision.landmark_codes import encode_fine
from waypost.daemon._vision.pose import Patch, locate
from waypost.daemon._vision.reader import read_frame, read_still
from waypost.ext._threshold import threshold
from waypost.sim._scenery import Lamp

CODE = encode_fine(overhead(), 0.21).text


def best_ms(work, repeats=30):
    return 1000 * best_of(repeats, work)[0]


def thresholds():
    for size in ((640, 480), (1920, 1080)):
        image = cv2.resize(grey("rgbd", "desk_1_rgb.png"), size)
        for radius in (5, 12, 25, 100):
            options = (255, cv2.ADAPTIVE_THRESH_MEAN_C, cv2.THRESH_BINARY, 2 * radius + 1, 2)
            peer = best_ms(partial(cv2.adaptiveThreshold, image, *options))
            ours, plain = (best_ms(partial(threshold, image, radius, 2, v)) for v in (True, False))
            print(
                f"threshold {size} radius {radius}: {ours:.3f} ms, portable {plain:.3f}, "
                f"OpenCV {peer:.3f}: {peer / ours:.1f} times as fast"
            )


def clutter():
    for name in ("desk_1", "desk_2", "basket"):
        image = grey("rgbd", f"{name}_rgb.png")
        ours, both = (best_ms(partial(read_frame, image, True, f)) for f in ((), [FAMILY]))
        plain = best_ms(partial(pyzbar.decode, image), 8)
        only = best_ms(partial(pyzbar.decode, image, [pyzbar.ZBarSymbol.QRCODE]), 8)
        print(
            f"no code, {name}: {ours:.2f} ms ({both:.2f} with markers); pyzbar {plain:.1f} ms, "
            f"ratio {ours / plain:.3f}; pyzbar for QR only {only:.1f} ms, ratio {ours / only:.3f}"
        )


def photographs():
    for read in (read_still, read_frame, with_zbar, partial(with_zxing, thorough=True)):
        right, missed, wrong = score_codes(lambda i, read=read: [code.text for code in read(i)])
        name = getattr(read, "func", read).__name__
        print(f"codes, {name}: {right} of {right + len(missed)}, {len(wrong)} wrong")
    for read in (read_still, read_frame):
        right, errors, wrong = score_markers(partial(read, families=FAMILIES))
        print(
            f"markers, {read.__name__}: {dict(right)}, {len(wrong)} wrong, "
            f"corners {np.mean(errors):.2f} px from those listed"
        )


def overhead_poses(frames):
    chance = np.random.default_rng(0)
    return [Pose(*chance.uniform((3.5, 3.5, -3), (4.5, 4.5, 3))) for _ in range(frames)]


def lamp(frames):
    readers = {
        "Waypost": read_frame,
        "ZBar with the paper's threshold": lambda image: with_zbar(threshold(image, 5, 2)),
        "ZBar with none": with_zbar,
        "zxing-cpp with none": with_zxing,
    }
    for gap in (10, 0.3, 0.2, 0.15):
        studio = Studio(mount=UPWARD)
        studio.hang_code(CODE, 0.21, overhead())
        studio.scenery.lamps.append(Lamp(4 + 0.105 + gap + 0.15, 4))
        images = [studio.look(pose)[0].image for pose in overhead_poses(frames)]
        rates = {n: np.mean([bool(read(i)) for i in images]) for n, read in readers.items()}
        print(f"lamp {gap} m from the code:", ", ".join(f"{n} {r:.0%}" for n, r in rates.items()))


def trial(title, studio, tag, poses):
    errors = []
    for pose in poses:
        frame, seen = studio.look(pose)
        if seen and (found := locate(frame, Patch(seen[0], tag.prints[0].size), hung=tag.mount)):
            errors.append(found.robot(tag.mount.planar)[0].distance(pose))
    error = f", robot placed to {100 * np.mean(errors):.1f} cm" if errors else ""
    print(f"{title}: {len(errors)} of {len(poses)}{error}")


def ranges(frames):
    turns = np.linspace(-0.3, 0.3, frames)
    for kind, views in (
        ("marker", ((1.0, 0), (1.5, 0), (2.5, 0), (3.0, 0), (1.0, 60), (1.4, 60))),
        ("portal code", ((0.5, 0), (0.6, 0), (0.7, 0))),
    ):
        studio = Studio()
        marker = kind == "marker"
        tag = studio.hang_marker(100, 0.06) if marker else studio.hang_code(PORTAL_LINE, 0.06)
        for distance, degrees in views:
            poses = [facing_wall(distance, degrees, turn) for turn in turns]
            trial(f"6 cm {kind} at {distance} m, {degrees} degrees", studio, tag, poses)
    for size, depth in ((0.13, False), (0.15, False), (0.21, False), (0.21, True)):
        studio = Studio(mount=UPWARD, depth=depth)
        tag = studio.hang_code(CODE, size, overhead())
        trial(f"{size} m code 2.2 m overhead, depth {depth}", studio, tag, overhead_poses(frames))
        frame, seen = studio.look(Pose(4.2, 4.1))
        costs = [studio.camera.frame, partial(read_frame, frame.image)]
        costs += [partial(locate, frame, Patch(each, size), hung=tag.mount) for each in seen]
        print("  ms to draw, read, locate:", *(f"{best_ms(work):.2f}" for work in costs))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", "--frames", type=int, default=100)
    frames = parser.parse_args().frames
    cv2.setNumThreads(1)
    thresholds()
    clutter()
    photographs()
    print("Simulated:")
    lamp(frames)
    ranges(frames)


if __name__ == "__main__":
    main()
