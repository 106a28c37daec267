"""``waypost doctor``"""

import argparse
import fcntl
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from msgspec import ValidationError, convert, to_builtins

from .._common.errors import WaypostError
from .._maps.local import load_site_map
from .._runtime.operator import Operator
from ..daemon._app.launch import config_in_force
from ..daemon._config.config import Config
from ..daemon._hardware.rig import Rig
from ..drivers import DeviceError, Health
from ..drivers._access import require
from ._broker import connect_to
from ._common import add_json, positive, print_json, printable
from ._doctor_devices import Probe, find_bauds
from ._doctor_finding import Finding, from_health
from ._doctor_motion import PLAN, check_motion
from ._install import CONFIG, STATE

_LITTLE_DISK = 100_000_000
"""Free bytes below which the disk is reported, while there is still room for state and maps."""
_STOP = "To probe or move the robot, first run `sudo systemctl stop waypost`."


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--config", type=Path, default=CONFIG, metavar="FILE", help="default: %(default)s")
    add("--move", action="store_true", help="offer to move the robot a little, to check directions")
    add("--yes", action="store_true", help="consent to --move without being asked")
    add("--seconds", type=positive, default=20, help="the longest wait for a device (default: 20)")
    add_json(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    if arguments.move and not arguments.yes and not sys.stdin.isatty():
        raise WaypostError("Moving the robot needs consent: use a terminal, or add --yes.")
    if arguments.config.absolute() == CONFIG:
        os.environ.setdefault("STATE_DIRECTORY", str(STATE))  # As systemd does for the service.
    findings = []
    for finding in _examine(arguments):
        findings.append(finding)
        if not arguments.json:
            print(printable(f"{finding.status:8}{finding.subject}: {finding.text}"), flush=True)
            if finding.fix:
                print(" " * 8 + printable(finding.fix), flush=True)
    well = all(finding.status != "failed" for finding in findings)
    if arguments.json:
        print_json({"version": 1, "ok": well, "findings": to_builtins(findings)})
    elif not well:
        print("The robot is not ready: see what failed above.", file=sys.stderr)
    return 0 if well else 1


def _examine(arguments: argparse.Namespace) -> Iterator[Finding]:
    path: Path = arguments.config
    try:
        config = config_in_force(path)
        rig = Rig(config, path.parent)
    except WaypostError as error:
        closed = os.path.lexists(path) and not os.access(path, os.R_OK)
        fix = "Run this as the service's user: `sudo -u waypost waypost doctor`."
        yield Finding("configuration", "failed", str(error), fix if closed else None)
        return
    yield Finding("configuration", "ok", f"{path} is valid.")
    if not rig.base:
        yield Finding("configuration", "warning", "There is no motor base, so it cannot drive.")
    if not rig.has_ranges:
        text = "There is no lidar or depth camera, so it cannot see obstacles."
        yield Finding("configuration", "warning", text)
    if not os.geteuid():
        text, fix = "Root may open any device.", "Run this as the user that runs the daemon."
        yield Finding("permissions", "warning", text, fix)
    yield from _check_map(config)
    yield from _check_libraries(config)
    folder = config.robot.state_dir or path.parent
    yield _check_folder(folder)
    with _lock(folder) as alone:
        yield from _check_broker(config, running=not alone)
        if alone:
            yield from _check_devices(config, rig, arguments)
        elif arguments.move:
            yield Finding("motion", "failed", "The daemon has the motors.", _STOP)


def _check_map(config: Config) -> Iterator[Finding]:
    if not config.map:
        fix = "Give a ROS map as `file` in [map], unless a hub supplies it."
        yield Finding("map", "warning", "None is configured.", fix)
        return
    warnings: list[str] = []
    try:
        grid = load_site_map(config.map, warnings.append).grid
    except WaypostError as error:
        yield Finding("map", "failed", str(error))
        return
    width, height = grid.width * grid.resolution, grid.height * grid.resolution
    yield Finding("map", "ok", f"It covers {width:.1f} x {height:.1f} m.")
    yield from (Finding("map", "warning", warning) for warning in warnings)


def _check_libraries(config: Config) -> Iterator[Finding]:
    """Those that features need. A driver checks its own libraries when it opens."""
    if any(table is not None for table in (config.landmarks, config.portals, config.hitchhiking)):
        for library in ("cv2", "zxingcpp"):
            try:
                require(library, "Install Waypost with its `vision` extra.")
            except DeviceError as error:
                yield from_health("libraries", error.health)


def _check_folder(folder: Path) -> Finding:
    nearest = next(place for place in (folder, *folder.parents) if os.path.lexists(place))
    if folder == STATE and nearest != folder:
        return Finding("state", "ok", f"systemd will make {folder} at the first start.")
    if not (os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()):
        fix = "Correct `robot.state_dir` or its owner, or the robot starts stopped each time."
        return Finding("state", "failed", f"This user cannot write to {folder}.", fix)
    if shutil.disk_usage(nearest).free < _LITTLE_DISK:
        return Finding("state", "warning", f"The disk that holds {folder} is nearly full.")
    return Finding("state", "ok", f"{folder} is writable.")


@contextmanager
def _lock(folder: Path) -> Iterator[bool]:
    """Whether the devices are ours. Opening an IMU under a running daemon would reset it."""
    try:
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError:
        yield True
        return
    try:
        alone = False
        with suppress(BlockingIOError):
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            alone = True
        yield alone
    finally:
        os.close(handle)


def _check_broker(config: Config, running: bool) -> Iterator[Finding]:
    name = config.robot.id
    if running:
        yield Finding("daemon", "ok", "It is running, so it is asked about its devices.", _STOP)
    try:
        with connect_to(config.mqtt) as host:
            operator = Operator(host.ports, name)
            host.wait(lambda: operator.view(name).state, 10 if running else 0.5)
            view = operator.view(name)
    except WaypostError as error:
        fix = "Check [mqtt]. For a broker on this machine, run `sudo systemctl start mosquitto`."
        yield Finding("broker", "failed", str(error), fix)
        return
    yield Finding("broker", "ok", f"{config.mqtt.broker} accepts the connection.")
    if not running:
        if view.online:
            text, fix = f"A robot called {name} is online already.", "Give each its own `robot.id`."
            yield Finding("broker", "warning", text, fix)
        return
    try:
        devices = convert(view.state.get("devices"), dict[str, Health])
    except ValidationError:
        text = f"The broker shows no state for {name}."
        yield Finding("daemon", "failed", text, "Check its ACL, and `journalctl -u waypost`.")
        return
    yield from (Finding("daemon", "failed", text) for text in view.problems.values())
    yield from (from_health(device, health) for device, health in devices.items())


def _check_devices(config: Config, rig: Rig, arguments: argparse.Namespace) -> Iterator[Finding]:
    with Probe(config, rig) as probe:
        yield from probe.survey(arguments.seconds)
        health = rig.health()
        if arguments.move:
            if not (rig.base and health.get(rig.base.name, Health(False)).ok):
                yield Finding("motion", "failed", "It cannot be tried without a working base.")
            elif arguments.yes or _ask(f"The robot will {PLAN}. Is it on clear floor, and may it?"):
                yield from check_motion(probe, None if arguments.yes else _ask)
            else:
                yield Finding("motion", "warning", "It was not tried.")
    yield from find_bauds(rig, health)


def _ask(question: str) -> bool:
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")
