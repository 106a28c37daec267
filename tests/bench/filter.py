"""The particle filter's speed on a real run, beside MRPT's and a bare C loop.

The comparison with MRPT needs Debian's libmrpt-slam-dev, and is left out without it.
"""

import ctypes
import platform
import subprocess
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np

from support.data import data
from support.laser_logs import laser_log
from support.timing import best_of
from waypost._maps.rosmap import read_map
from waypost.ext._mcl import VECTOR, ParticleFilter

PEERS = Path(__file__).with_name("peers")
SIZES = ((2000, 60), (5000, 180))
NOISE = (0.03, 0.03, 0.03)
GAIN = 30 / 255
_LIBRARIES = "slam maps obs poses bayes math random system core serialization rtti config"


class Run:
    """Ten metres of the Intel log, with every beam in use."""

    def __init__(self, beams):
        log = laser_log("intel")
        moments, self.field = log.stretch(20, 10), log.field
        moments = [*moments[:-1:3], moments[-1]]
        self.start, self.end = moments[0].truth, moments[-1].truth
        self.steps = [a.odometry.to(b.odometry) for a, b in pairwise(moments)]
        used = np.linspace(0, 179, beams).round().astype(int)
        self.ranges = [np.nan_to_num(m.scan.ranges[used], nan=1, posinf=20) for m in moments[1:]]
        angles = np.linspace(-np.pi / 2, np.pi / 2, beams)
        directions = np.column_stack((np.cos(angles), np.sin(angles)))
        self.ends = [(r[:, None] * directions).astype(np.float32) for r in self.ranges]

    def filter(self, count, vector=True):
        field = self.field
        made = ParticleFilter(field.cost, field.origin, field.resolution, count, count, 1, vector)
        made.scatter(self.start, np.diag(NOISE))
        return made


def update_time(run, count, vector=True):
    """Motion, weighting, clustering, the KLD bound, the estimate and resampling."""
    covariance, filters = np.empty((3, 3)), [run.filter(count, vector) for _ in range(15)]

    def drive():
        particles = filters.pop()
        for step, ends in zip(run.steps, run.ends, strict=True):
            particles.move(step, NOISE, 0.03, 4)
            particles.weigh(ends, len(ends), GAIN)
            x, y, _, _ = particles.settle(covariance)
        assert np.hypot(x - run.end.x, y - run.end.y) < 0.3

    return best_of(len(filters) if vector else 3, drive)[0] / len(run.steps)


def mrpt_time(program, run, count):
    grid = read_map(data("laser", "intel", "map.yaml")).grid
    parts = [(count, len(run.ranges[0]), len(run.steps), grid.width, grid.height, grid.resolution)]
    parts += [np.array((1, 0, 0.5))[grid.cells].ravel(), grid.origin.to(run.start)]
    for step, ranges in zip(run.steps, run.ranges, strict=True):
        parts += [step, [np.pi], ranges]
    sent = np.concatenate(parts).astype(np.float32).tobytes()
    done = subprocess.run([program], input=sent, stdout=subprocess.PIPE, check=True)
    seconds, x, y = map(float, done.stdout.split()[-3:])
    end = grid.origin.to(run.end)
    assert np.hypot(x - end.x, y - end.y) < 0.5, "MRPT lost track, so its time means nothing"
    return seconds


def weighting_times(libraries, run, count):
    particles, field, ends = run.filter(count), run.field, run.ends[0]
    margin = 500
    costs = np.pad(field.cost, margin).astype(np.float32)
    x, y, yaw, _ = particles.particles().T
    columns = (x - field.origin.x, y - field.origin.y, np.cos(yaw), np.sin(yaw))
    poses = (np.array(columns) / field.resolution).astype(np.float32)
    poses[:2] += margin
    total = np.zeros(count, np.float32)
    u, v, c, s, cost, end, out = (
        ctypes.c_void_p(a.ctypes.data) for a in (*poses, costs, ends, total)
    )
    arguments = cost, costs.shape[1], count, u, v, c, s, len(ends), end, out
    bare = min(best_of(300, one.bare_loop, *arguments)[0] for one in libraries)
    # With no gain the weights stay as they are, and the work is the same.
    return best_of(300, particles.weigh, ends, len(ends), 0)[0], bare


def build_bare_loops(folder):
    """With and without the processor's gather instruction; the faster counts."""
    tunings = [[]]
    if platform.machine() == "x86_64" and VECTOR == "avx2":
        tunings = [["-mavx2", "-mfma", f"-mtune={name}"] for name in ("generic", "skylake")]
    for number, flags in enumerate(tunings):
        library = folder / f"bare{number}.so"
        command = ["cc", "-O3", "-shared", "-fPIC", *flags, PEERS / "bare_loop.c", "-o", library]
        subprocess.run(command, check=True)
        yield ctypes.CDLL(str(library))


def build_mrpt(folder):
    includes = [f"-I{path}" for path in Path("/usr/include/mrpt").glob("*/include")]
    if not includes:
        return None
    includes += [f"-I{path}" for path in Path("/usr/include").glob("*/mrpt")]
    command = ["c++", "-std=c++17", "-O2", *includes, "-I/usr/include/eigen3"]
    command += [PEERS / "mrpt_filter.cpp", "-o", folder / "mrpt"]
    subprocess.run(command + [f"-lmrpt-{name}" for name in _LIBRARIES.split()], check=True)
    return folder / "mrpt"


def main():
    with tempfile.TemporaryDirectory() as name:
        loops, mrpt = list(build_bare_loops(Path(name))), build_mrpt(Path(name))
        for count, beams in SIZES:
            run = Run(beams)
            ours, portable = update_time(run, count), update_time(run, count, vector=False)
            print(f"{count:,} particles x {beams} beams")
            print(
                f"  update     {ours * 1e6:.0f} us ({VECTOR}), {portable * 1e6:.0f} us (portable)"
            )
            if mrpt:
                theirs = mrpt_time(mrpt, run, count)
                print(f"  MRPT       {theirs * 1e6:.0f} us: {theirs / ours:.1f} times as long")
            else:
                print("  MRPT       not installed")
            weighting, bare = weighting_times(loops, run, count)
            print(
                f"  weighting  {weighting * 1e6:.0f} us: {weighting / bare:.2f} times"
                f" a bare loop's {bare * 1e6:.0f} us"
            )


if __name__ == "__main__":
    main()
