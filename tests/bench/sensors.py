"""The cost of depth scans and of recording, and the accuracy of calibration."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from support.chessboards import TRUE, photograph
from support.data import DATA
from support.sensors import depth_frame
from waypost._common.geometry import Mount, Pose, Twist
from waypost.daemon._features.recording.belief import Snapshot
from waypost.daemon._features.recording.recorder import Recorder
from waypost.drivers._chessboard import Board, calibrate, find_corners
from waypost.drivers._depth_scan import DepthScanner, ScanSettings
from waypost.drivers._readings import BaseStatus
from waypost.sim._floorplan import Floorplan
from waypost.sim._world import World


def depth_scans():
    depth, lens = depth_frame("desk_1")
    scanner, times = DepthScanner(lens, Mount(z=0.3), ScanSettings(), "kinect"), []
    for _ in range(50):
        start = time.thread_time()
        scan = scanner.scan(0, depth)
        times.append(time.thread_time() - start)
    print(f"Depth scan of a real frame: {min(times) * 1e3:.2f} ms, {len(scan.ranges)} beams")


def recording(seconds=60):
    world, entries = World(Floorplan(8, 8).grid, 0), []
    body = world.add_body(Pose(4, 3, 0))
    body.command(Twist(0.3, 0.3))
    for tick in range(seconds * 20):
        world.step(0.05)
        entries += [body.odometry(), BaseStatus(world.time, volts=15.2)]
        entries += [body.scan()] if tick % 2 == 0 else []
        if tick % 4 == 0:
            entries.append(Snapshot(world.time, body.pose, body.pose, "tracking", body.twist, None))
    with tempfile.TemporaryDirectory() as folder:
        recorder = Recorder(Path(folder), "bench", 10**9, 1.8e9)
        recorder.write(entries[:4], 0)
        start = time.thread_time()
        name = recorder.write(entries[4:], seconds, last=True)
        share = (time.thread_time() - start) / seconds
        hourly = Path(folder, name).stat().st_size / seconds * 3600
    print(f"Recording a 360-beam lidar: {share:.2%} of a core, {hourly / 1e6:.0f} MB an hour")


def calibration(seeds):
    board, errors = Board(9, 6), []
    for seed in range(seeds):
        views = [find_corners(picture, board) for picture in photograph(15, seed)]
        lens = calibrate([view for view in views if view is not None], board, 640, 480).lens
        errors.append((abs(lens.fx / TRUE.fx - 1), np.hypot(lens.cx - TRUE.cx, lens.cy - TRUE.cy)))
    focal, centre = np.max(errors, axis=0)
    print(f"Calibration, worst of {seeds}: focal length {focal:.2%}, centre {centre:.1f} pixels")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds = parser.parse_args().seeds
    if (DATA / "rgbd").exists():
        depth_scans()
    recording()
    calibration(seeds)


if __name__ == "__main__":
    main()
