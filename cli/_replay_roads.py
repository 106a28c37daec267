"""``waypost replay --roads``: localise a recorded drive on a road file."""

import argparse
import io
import math
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from .._common.errors import WaypostError
from .._common.files import write_atomic
from .._common.geometry import Floats
from .._common.schema import convert
from .._maps.geodesy import Enu, separation
from .._maps.road_model import Pieces
from .._protocol.robot import Status
from ..daemon._config.roads import RoadSettings, Start
from ..hub._roads.drive import read_drive, read_reference
from ..hub._roads.files import check_degrees, read_roads
from ._common import numbers, print_json, printable, warn
from ._replay_drive import check_start, localise


def run(args: argparse.Namespace) -> None:
    began, warnings = time.monotonic(), []

    def remark(text: str) -> None:
        warnings.append(text)
        warn(text)

    chosen = {"particles": args.particles} if args.particles else {}
    settings = convert(chosen, RoadSettings, "The command line")
    given = None if args.start is None else _given_start(args.start)
    samples, fix = read_drive(args.log, remark, needs_fix=given is None)
    start = given or Start(*fix or (0, 0))
    reference = read_reference(args.reference) if args.reference else None
    pieces = np.concatenate([road.pieces for road in read_roads(args.roads, remark)])
    check_start(start, pieces, str(args.roads))
    if np.isnan(samples[:, 3]).all():
        pieces["height"] = pieces["slope"] = math.nan

    track = np.empty((len(samples), 4))
    statuses: Counter[Status] = Counter()
    steps = localise(np.nan_to_num(samples), pieces, start, settings, args.seed)
    for row, stamp, (position, belief) in zip(track, samples[:, 0], steps, strict=True):
        row[:] = stamp, *position.degrees, math.nan if position.height is None else position.height
        statuses[belief.status] += 1
    if statuses[Status.TRACKING] < 0.8 * len(track):
        remark(
            "Much of the drive fitted no road, so its positions are guesses. Check that the roads"
            " cover it, and that `yaw` is in radians, anticlockwise from east."
        )
    figures = {} if reference is None else _score(track, reference)
    if reference is not None and not figures:
        remark("The reference's times do not overlap the drive's.")
    if args.out:
        _save(args.out, _as_csv(track))
    if args.plot:
        _draw(args.plot, track, pieces, reference, printable(args.log.name))

    summary = {
        "version": 1,
        "samples": len(track),
        **{f"samples_{status}": statuses[status] for status in Status},
        "driven_m": round(belief.mark.travelled, 1),
        "resets": belief.resets,
        "latitude": round(track[-1, 1], 8),
        "longitude": round(track[-1, 2], 8),
        **figures,
        "seconds": round(time.monotonic() - began, 2),
        "warnings": warnings,
    }
    if args.json:
        print_json(summary)
    else:
        _describe(summary)


def _given_start(text: str) -> Start:
    try:
        values = numbers(text, "LAT,LON,HEIGHT" if text.count(",") == 2 else "LAT,LON")
    except argparse.ArgumentTypeError as error:
        raise WaypostError(f"--start {error}.") from None
    check_degrees(values[0], values[1], "--start")
    return Start(*values)


def _score(track: Floats, reference: Floats) -> dict[str, Any]:
    times = reference[:, 0]
    track = track[(times[0] - 1e-3 <= track[:, 0]) & (track[:, 0] <= times[-1] + 1e-3)]
    if not len(track):
        return {}
    columns = reference[:, 1], np.unwrap(reference[:, 2], period=360)
    true = (np.interp(track[:, 0], times, column) for column in columns)
    errors = separation(track[:, 1], track[:, 2], *true)
    return {
        "compared": len(errors),
        "mean_error_m": round(float(errors.mean()), 3),
        "p95_error_m": round(float(np.percentile(errors, 95)), 3),
        "max_error_m": round(float(errors.max()), 3),
    }


def _describe(summary: dict[str, Any]) -> None:
    text = (
        "samples   {samples:,} over {driven_m:,.0f} m, {samples_lost:,} lost, {resets} resets\n"
        "end       {latitude:.7f}, {longitude:.7f}"
    )
    if "compared" in summary:
        text += (
            "\nerror     mean {mean_error_m:.2f} m, 95th percentile {p95_error_m:.2f} m,"
            " worst {max_error_m:.2f} m"
        )
    print(text.format(**summary))


def _as_csv(track: Floats) -> bytes:
    lines = (
        f"{stamp!r},{latitude:.9f},{longitude:.9f},{'' if math.isnan(height) else f'{height:.3f}'}"
        for stamp, latitude, longitude, height in track.tolist()
    )
    return "\n".join(("time,lat,lon,alt", *lines, "")).encode()


def _save(path: Path, data: bytes) -> None:
    if path.is_symlink() or (path.exists() and not path.is_file()):
        path.write_bytes(data)
    else:
        write_atomic(path, data)


def _draw(path: Path, track: Floats, pieces: Pieces, reference: Floats | None, title: str) -> None:
    from matplotlib.figure import Figure

    frame, figure = Enu(track[0, 1], track[0, 2]), Figure((9, 9), layout="constrained")
    axes = figure.subplots()
    east, north = frame.flatten(track[:, 1], track[:, 2])
    x, y = frame.flatten(pieces["latitude"], pieces["longitude"])
    shown = (abs(x - east.mean()) < np.ptp(east) + 60) & (
        abs(y - north.mean()) < np.ptp(north) + 60
    )
    reach = np.outer(pieces["length"][shown], (-0.5, 0.5, math.nan))
    heading = pieces["heading"][shown, None]
    x, y = x[shown, None] + reach * np.cos(heading), y[shown, None] + reach * np.sin(heading)
    axes.plot(x.ravel(), y.ravel(), color="0.82", linewidth=4, label="roads")
    if reference is not None:
        axes.plot(*frame.flatten(*reference[:, 1:].T), "k--", linewidth=0.8, label="reference")
    axes.plot(east, north, color="tab:red", linewidth=1, label="estimate")
    axes.set(xlim=(east.min() - 60, east.max() + 60), ylim=(north.min() - 60, north.max() + 60))
    axes.set(xlabel="east (m)", ylabel="north (m)", aspect="equal")
    axes.set_title(title, parse_math=False)
    axes.legend()
    figure.savefig(picture := io.BytesIO(), format=path.suffix[1:] or "png", dpi=110)
    _save(path, picture.getvalue())
