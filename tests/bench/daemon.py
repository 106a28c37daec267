"""What the whole of `waypost run` costs on emulated ports: time to ready, memory and CPU.

CPU is the kernel's count for all threads of the daemon and of its motor guard.
"""

import argparse
import contextlib
import fcntl
import itertools
import math
import os
import socket
import tempfile
import threading
import time
from pathlib import Path

from support import piped_camera, plugin
from support.emulated import BASES, LIDARS, bench_with, write_config
from support.mosquitto import Client, Mosquitto
from support.process import Process
from waypost._common.geometry import Mount, Pose
from waypost.sim._office import office

TOUR = ((10.4, 2.2), (14.8, 9.0), (2.2, 2.4))
UPWARDS = {"z": 0.3, "pitch": -math.pi / 2}


def family(pid):
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return [pid, *(int(child) for t in tasks for child in (t / "children").read_text().split())]


def cpu_seconds(pid):
    """By the process's own CPU clock, whose id Linux derives from the pid."""
    return sum(time.clock_gettime(~member << 3 | 2) for member in family(pid))


def megabytes(pid, key):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(key)) * 1024 / 1e6


def load(pid, seconds, meanwhile=lambda: None):
    began, used = time.monotonic(), cpu_seconds(pid)
    while time.monotonic() < began + seconds:
        meanwhile()
        time.sleep(0.25)
    return 100 * (cpu_seconds(pid) - used) / (time.monotonic() - began)


@contextlib.contextmanager
def filming(bench, folder):
    """Feeds the piped camera 15 frames a second, of a ceiling with a code every two metres."""
    from waypost.daemon._vision.landmark_codes import encode_fine
    from waypost.daemon._vision.prints import qr_print
    from waypost.sim._camera import CameraSpec, SimulatedCamera
    from waypost.sim._scenery import Scenery

    scenery, done = Scenery(bench.world, ceiling=2.45), threading.Event()
    for x, y in itertools.product(range(1, 18, 2), range(1, 11, 2)):
        mount = Mount(x, y, 2.45, pitch=math.pi / 2)
        scenery.hang([qr_print(encode_fine(mount, 0.21).text, 0.21)], mount)
    camera = SimulatedCamera(scenery, bench.body, CameraSpec(Mount(**UPWARDS)))
    os.mkfifo(folder / "camera")
    plugin.install(folder, piped="support.piped_camera:PipedCamera")

    def film():
        with contextlib.suppress(BrokenPipeError), (folder / "camera").open("wb", 0) as pipe:
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 20)
            while not done.wait(-time.monotonic() % (1 / 15)):
                frame = camera.frame(time.monotonic())
                pipe.write(piped_camera.STAMP.pack(frame.stamp) + frame.image.tobytes())

    threading.Thread(target=film, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def measure(folder, base, lidar, camera, seconds):
    tables, environment = {}, {"NOTIFY_SOCKET": str(folder / "notify")}
    if camera:
        device = {"driver": "piped", "pipe": "camera", "mount": UPWARDS}
        tables = {"devices": {"camera": device}, "landmarks": {}}
        environment["PYTHONPATH"] = f"{folder}:{Path(__file__).parents[1]}"
    with (
        bench_with(folder, base, lidar, grid=office().grid, start=Pose(2.2, 2.4)) as bench,
        filming(bench, folder) if camera else contextlib.nullcontext(),
        Mosquitto(folder) as broker,
        Client(broker) as client,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager,
    ):
        manager.bind(environment["NOTIFY_SOCKET"])
        manager.settimeout(60)
        config, began = write_config(folder, bench, broker, **tables), time.monotonic()
        with Process("run", "--config", config, env=environment) as process:
            while b"READY=1" not in manager.recv(4096):
                pass
            ready, starting = time.monotonic() - began, cpu_seconds(process.pid)
            client.until_state(localization="tracking")
            process.until_output("is working.", 2 + camera)
            time.sleep(3)
            idle = load(process.pid, seconds / 2)
            goals, orders = itertools.cycle(TOUR), []

            def keep_going():
                if not orders or len(client.replies(orders[-1])) > 1:
                    x, y = next(goals)
                    orders.append(client.send("goto", x=x, y=y))

            busy = load(process.pid, seconds, keep_going)
            guard = sum(megabytes(child, "RssAnon") for child in family(process.pid)[1:])
            return (
                f"{base} + {lidar}{' + camera' * camera}: ready in {ready:.2f} s "
                f"({starting:.2f} s of CPU), peak {megabytes(process.pid, 'VmHWM'):.0f} MB "
                f"(+ {guard:.0f} MB for the guard), idle {idle:.2f} %, navigating {busy:.2f} % "
                f"over {bench.body.travelled:.1f} m with {bench.body.collisions} collisions"
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--base", choices=BASES, default="kobuki")
    parser.add_argument("--lidar", choices=LIDARS, default="ld19")
    parser.add_argument("--camera", choices=("no", "yes"), nargs="+", default=("no", "yes"))
    parser.add_argument("--seconds", type=float, default=30)
    options = parser.parse_args()
    for camera in options.camera:
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(None):
            row = measure(
                Path(folder), options.base, options.lidar, camera == "yes", options.seconds
            )
        print(row, flush=True)


if __name__ == "__main__":
    main()
