"""``waypost replay``: localise a recorded log, and score the result."""

import argparse
import contextlib
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path, PureWindowsPath
from typing import Any, TextIO

from .._common.errors import WaypostError
from .._common.files import cause
from .._maps.grid import Grid
from .._maps.rosmap import read_occupancy
from .._protocol.robot import Status
from ..daemon._config.localization import MOST_BEAMS, MOST_PARTICLES, LocalizationSettings
from ..daemon._localization.field import prepare
from ..daemon._replay.formats import open_log
from ..daemon._replay.log import Log, Overrides
from ..daemon._replay.player import Player
from ..daemon._replay.score import TOLERANCE, Score
from ..daemon._replay.tum import read_tum, tum_line
from ._common import add_json, pose, positive, print_json, printable, warn, whole


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, metavar="LOG", help="a CARMEN log, ROS bag, recording or drive")
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument("--map", type=Path, metavar="YAML", help="a ROS map, for laser logs")
    where.add_argument("--roads", type=Path, metavar="FILE", help="roads, for a drive outdoors")
    add("--out", type=Path, metavar="FILE", help="the poses: TUM indoors, CSV outdoors")
    add("--start", metavar="X,Y,YAW", help="the first pose; without it the map is searched")
    add("--reference", type=Path, metavar="FILE", help="true poses, to measure the error against")
    add("--plot", type=Path, metavar="FILE.png", help="draw the path")
    add("--seed", type=whole, default=0, metavar="N")
    add("--particles", type=_up_to(MOST_PARTICLES), metavar="N", help="the most particles")
    add_json(parser)
    add = parser.add_argument_group("laser logs").add_argument
    add("--beams", type=_up_to(MOST_BEAMS), metavar="N", help="beams that weigh each particle")
    add("--laser-fov", type=_degrees, metavar="DEG", help="the field of view")
    add("--laser-max-range", type=positive, metavar="M", help="ranges from here on hit nothing")
    add("--laser-offset", type=pose, metavar="X,Y,YAW", help="the laser's pose on the robot")
    add("--scan-topic", metavar="TOPIC", help="in a bag with several")
    add("--odom-topic", metavar="TOPIC", help="in a bag with several")
    parser.set_defaults(run=_run)


def _up_to(most: int) -> Callable[[str], int]:
    def count(text: str) -> int:
        if not 1 <= (value := whole(text)) <= most:
            raise argparse.ArgumentTypeError(f"{text!r} is not between 1 and {most:,}")
        return value

    return count


def _degrees(text: str) -> float:
    if not 7 <= (value := positive(text)) <= 360:
        raise argparse.ArgumentTypeError(f"{text!r} is not between 7 and 360 degrees")
    return value


def _run(args: argparse.Namespace) -> None:
    _check_outputs(args, args.log, args.map or args.roads, args.reference)
    if args.roads:
        from ._replay_roads import run

        run(args)
    elif args.json:
        print_json(_replay(args))
    else:
        _describe(_replay(args))


def _check_outputs(args: argparse.Namespace, *inputs: Path | None) -> None:
    for output in filter(None, (args.out, args.plot)):
        if output.is_dir():
            raise WaypostError(f"{output} is a folder: name a file to write.")
        if output.exists() and any(p and p.exists() and output.samefile(p) for p in inputs):
            raise WaypostError(f"{output} is one of the inputs, and would be overwritten.")
    if args.plot and args.plot == args.out:
        raise WaypostError("--out and --plot name the same file.")
    if args.plot and args.plot.suffix.lower() not in ("", ".png", ".jpg", ".jpeg", ".svg", ".pdf"):
        raise WaypostError(f"Cannot draw {args.plot}: name a .png, .jpg, .svg or .pdf file.")


def _replay(args: argparse.Namespace) -> dict[str, Any]:
    began = time.monotonic()
    grid, warnings = _read_map(args)
    for warning in warnings:
        warn(warning)
    score = Score(read_tum(args.reference)) if args.reference else None
    plot = None
    if args.plot:
        from ..daemon._replay.plot import TrajectoryPlot

        plot = TrajectoryPlot(args.plot)
    laser = args.laser_fov, args.laser_max_range, args.laser_offset
    log = open_log(args.log, Overrides(*laser, args.scan_topic, args.odom_topic))
    events: Counter[str] = Counter()
    player = _player(args, grid, lambda kind, *_: events.update([kind]))

    statuses: Counter[Status] = Counter()
    with _output(args.out) as out, _progress(log) as show:
        for step in player.play(log):
            if out:
                out.write(tum_line(step.stamp, step.pose))
            if score:
                score.add(step.stamp, step.pose)
            if plot:
                plot.add(step)
            statuses[step.status] += 1
            show(step.status)
        if not statuses:
            raise WaypostError(f"{args.log} holds no usable scans.")

    _remark(log, player, statuses, score)
    if plot:
        plot.save(grid, printable(args.log.name), score)
    return {
        "version": 1,
        "scans": statuses.total(),
        "skipped": log.skipped.total(),
        **{f"scans_{status}": statuses[status] for status in Status},
        "times_lost": events["lost"],
        "localization": step.status,
        "pose": {key: round(value, 4) for key, value in step.pose._asdict().items()},
        **(score.figures() if score else {}),
        "seconds": round(time.monotonic() - began, 2),
        "warnings": [*warnings, *log.warnings],
    }


def _read_map(args: argparse.Namespace) -> tuple[Grid, list[str]]:
    found, folder = read_occupancy(args.map), args.map.parent
    image = found.header.image
    _check_outputs(args, folder / image, folder / PureWindowsPath(image).name)
    return found.trinary(), found.warnings


def _player(
    args: argparse.Namespace, grid: Grid, report: Callable[[str, str, str], None]
) -> Player:
    try:
        start = None if args.start is None else pose(args.start)
    except argparse.ArgumentTypeError as error:
        raise WaypostError(f"--start {error}.") from None
    if start and grid.index(start.x, start.y) is None:
        raise WaypostError(f"The start ({start.x:g}, {start.y:g}) is off the map {args.map}.")
    given = {key: value for key in ("particles", "beams") if (value := getattr(args, key))}
    return Player(prepare(grid), LocalizationSettings(**given), start, args.seed, report)


def _remark(log: Log, player: Player, statuses: Counter[Status], score: Score | None) -> None:
    for what, count in log.skipped.items():
        log.warn(f"Damaged {what} skipped: {count:,}.")
    if player.without_odometry:
        log.warn(
            f"Scans with no odometry, followed by matching alone: {player.without_odometry:,}."
        )
    if statuses[Status.TRACKING] < statuses.total() / 2:
        log.warn(
            "The robot was unsure of its place for most of the log, so most poses are guesses."
            " Check that the map is the right one, and the laser's field of view and offset."
        )
    if score and not score.figures():
        log.warn(f"No time in the reference is within {TOLERANCE} s of a scan's.")
    for warning in log.warnings:
        warn(warning)


def _describe(summary: dict[str, Any]) -> None:
    lines = [
        "scans     {scans:,} in {seconds:.1f} s: {scans_tracking:,} tracking, {scans_lost:,} lost,"
        " {scans_unknown:,} unknown",
        "end       {pose[x]:.3f}, {pose[y]:.3f}, {pose[yaw]:.3f} ({localization})",
    ]
    if "compared" in summary:
        lines += [
            "error     mean {mean_error_m:.3f} m, 95th percentile {p95_error_m:.3f} m,"
            " worst {max_error_m:.3f} m, over {compared:,} poses",
            "          {share_beyond_half_m:.2%} beyond 0.5 m;"
            " heading {mean_heading_error_deg:.2f} degrees on average",
        ]
    print("\n".join(lines).format(**summary))


@contextlib.contextmanager
def _output(path: Path | None) -> Iterator[TextIO | None]:
    """A replay that fails leaves any earlier result in place."""
    if path is None:
        yield None
        return
    direct = path.is_symlink() or (path.exists() and not path.is_file())
    draft = path if direct else path.with_name(f".{path.name}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = draft.open("w")
    except OSError as error:
        raise WaypostError(f"Cannot write {path}: {cause(error)}.") from error
    try:
        with file:
            yield file
        if not direct:
            draft.replace(path)
    finally:
        if not direct:
            draft.unlink(missing_ok=True)


@contextlib.contextmanager
def _progress(log: Log) -> Iterator[Callable[[Status], None]]:
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda status: bar.update(
            task,
            total=None if log.progress is None else 1,
            completed=log.progress,
            description=f"{status:<8}",
        )
