"""``waypost roads``: fill and inspect the hub's roads and reference pictures."""

import argparse
import contextlib
import math
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from .._common.errors import WaypostError
from .._common.schema import convert
from .._maps.road_model import unpack
from .._protocol import road_store, topics
from .._protocol.requests import Answer, Question
from .._protocol.roads import MAX_ROUTE_POINTS, MODEL, ModelRequest
from .._runtime.requests import Requester, UnavailableError
from ..daemon._features.roads.cache import ROUTE_RADIUS
from ..hub._roads.batches import to_batches
from ..hub._roads.files import check_degrees, read_lines, read_roads
from ._broker import add_broker_options, connect
from ._common import add_json, numbers, positive, print_json, printable, warn

Ask = Callable[[Question[Any, Any], Any, bytes], Answer[Any]]

_ANSWER_TIMEOUT = 60.0
"""Seconds for the hub to answer. Storing a batch of roads or a picture is slow."""


def configure(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, summary: str, run: Callable[..., Any]) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        sub.add_argument(
            "--database",
            metavar="FILE|URL",
            help="work on the hub's database itself, and not through a broker",
        )
        add_broker_options(sub)
        add_json(sub)
        sub.set_defaults(run=run)
        return sub

    add = command("import", "add or update roads", _import).add_argument
    add("files", type=Path, nargs="+", metavar="FILE", help="OSM, PBF, KML, KMZ, GPX or GeoJSON")
    add(
        "--terrain",
        type=Path,
        action="append",
        metavar="FILE",
        help="GeoTIFF, SRTM .hgt or ESRI ASCII, for roads without heights; may be repeated",
    )
    add("--terrain-crs", metavar="EPSG:N", help="if the terrain model does not name its own")

    add = command("pictures", "add reference pictures", _pictures).add_argument
    add("paths", type=Path, nargs="+", metavar="PATH", help="picture, folder, or table of them")
    add("--accuracy", type=positive, metavar="M", help="of their positions")

    sub = command("model", "print the roads near a position or route as CSV", _model)
    where = sub.add_mutually_exclusive_group(required=True)
    where.add_argument("--at", type=lambda text: numbers(text, "LAT,LON"), metavar="LAT,LON")
    where.add_argument("--route", type=Path, metavar="FILE", help="KML, KMZ, GPX or GeoJSON")
    sub.add_argument("--radius", type=positive, metavar="M", help="default: 200, or 50 for a route")

    command("list", "show what has been imported", _list)
    add = command("remove", "remove what one file brought", _remove).add_argument
    add("name", metavar="NAME", help="as `list` shows it, or that of a picture")


@contextlib.contextmanager
def _hub(args: argparse.Namespace) -> Iterator[Ask]:
    if args.database:
        from ..hub._database import Database
        from ..hub._requests import Asker
        from ..hub._roads.service import RoadService

        def directly(question: Question[Any, Any], body: Any, blob: bytes) -> Answer[Any]:
            result = handlers[question][0](Asker.at(topics.operator_address("local")), body, blob)
            return result if isinstance(result, Answer) else Answer(result)

        with contextlib.closing(Database(args.database)) as database:
            handlers = RoadService(database).handlers
            yield directly
        return

    def by_broker(question: Question[Any, Any], body: Any, blob: bytes) -> Answer[Any]:
        job = link.ask(question, body, blob, timeout=_ANSWER_TIMEOUT, retry=5)
        while not host.wait(job.done, 0.1):
            link.tick()
        return job.result()

    with connect(args) as host:
        link = Requester(host.ports, topics.operator_address(host.name))
        yield by_broker


def _import(args: argparse.Namespace) -> None:
    terrain = None
    if args.terrain:
        from ..hub._roads.elevation import ElevationModel

        terrain = ElevationModel(args.terrain, args.terrain_crs)
    # Every file is read first, so that a bad one changes nothing.
    files = [(path, read_roads(path, warn, terrain)) for path in args.files]
    pieces = np.concatenate([road.pieces for _, roads in files for road in roads])
    metres, with_heights = pieces["length"], ~np.isnan(pieces["height"])
    if terrain and not with_heights.any():
        raise WaypostError("The terrain model covers none of the roads. Check its coordinates.")
    tally = Counter(added=0, updated=0, unchanged=0)
    with _hub(args) as ask:
        for path, roads in files:
            _check_not_swapped(ask, path, *roads[0].pieces[0].tolist()[:2])
            for batch, blob in to_batches(roads, _label(path.name)):
                done = ask(road_store.PUT_ROADS, batch, blob).body
                tally.update(added=done.added, updated=done.updated, unchanged=done.unchanged)
    _report(
        args,
        "{added:,} roads added, {updated:,} updated, {unchanged:,} unchanged."
        " They are {km:,.1f} km long, {km_with_heights:,.1f} km of it with heights.",
        **tally,
        km=round(float(metres.sum()) / 1000, 3),
        km_with_heights=round(float(metres[with_heights].sum()) / 1000, 3),
    )


def _check_not_swapped(ask: Ask, path: Path, latitude: float, longitude: float) -> None:
    def has_roads(*point: float) -> bool:
        return bool(ask(MODEL, ModelRequest([(point[0], point[1])], 300), b"").blob)

    swapped = abs(longitude) <= 90 and has_roads(longitude, latitude)
    if swapped and not has_roads(latitude, longitude):
        warn(
            f"{path} is far from the stored roads, but would be among them with latitude and"
            " longitude swapped. `waypost roads remove` takes out whichever file is wrong."
        )


def _pictures(args: argparse.Namespace) -> int:
    from ..hub._roads.pictures import list_pictures, load

    if args.accuracy and not 0.01 <= args.accuracy <= 100:
        raise WaypostError("--accuracy must be from 0.01 to 100 m.")
    if not (pictures := [each for path in args.paths for each in list_pictures(path)]):
        raise WaypostError(f"There are no pictures in {args.paths[0]}.")
    tally = Counter(added=0, updated=0, refused=0)
    with _hub(args) as ask:
        for listed in pictures:
            try:
                jpeg, position, accuracy = load(listed, args.accuracy)
                names = _label(listed.path.name), _label(listed.source)
                picture = road_store.ReferencePicture(*names, position, accuracy)
                done = ask(road_store.PUT_PICTURE, picture, jpeg).body
            except UnavailableError:
                raise
            except WaypostError as error:
                warn(str(error))
                tally["refused"] += 1
                continue
            tally.update(added=done.added, updated=done.updated)
            if problem := ask(MODEL, ModelRequest([position], 50), b"").body.problem:
                warn(f"{listed.path}: {problem}")
    _report(args, "{added:,} pictures added, {updated:,} updated, {refused:,} refused.", **tally)
    return int(tally["refused"] > 0)


def _model(args: argparse.Namespace) -> None:
    if args.route:
        lines = [line.points[:, :2] for line in read_lines(args.route)]
        if not lines:
            raise WaypostError(f"{args.route} holds no route.")
        points = np.concatenate(lines)
        stride = math.ceil(len(points) / (MAX_ROUTE_POINTS - 1))
        route = [*points[:-1:stride].tolist(), points[-1].tolist()]
    else:
        check_degrees(args.at[0], args.at[1], "--at")
        route = [args.at]
    radius = args.radius or (ROUTE_RADIUS if args.route else 200.0)
    request = convert({"route": route, "radius": radius}, ModelRequest, "The request")
    with _hub(args) as ask:
        answer = ask(MODEL, request, b"")
    if answer.body.problem:
        raise WaypostError(printable(answer.body.problem))
    names = ("latitude", "longitude", "height", "heading", "slope", "length")
    rows = [
        [None if math.isnan(v) else round(v, 8 if i < 2 else 4) for i, v in enumerate(piece)]
        for piece in unpack(answer.blob).tolist()
    ]
    if args.json:
        pieces = [dict(zip(names, row, strict=True)) for row in rows]
        print_json({"version": 1, "pieces": pieces, "places": answer.body.places})
        return
    for row in (names, *rows):
        print(",".join("" if value is None else str(value) for value in row))


def _list(args: argparse.Namespace) -> None:
    with _hub(args) as ask:
        sources = ask(road_store.LIST, road_store.Named(), b"").body.sources
    if args.json:
        print_json({"version": 1, "sources": msgspec.to_builtins(sources)})
        return
    print(f"{'roads':>8} {'km':>9} {'heights':>8} {'pictures':>8}  from")
    for each in sources:
        share = each.metres_with_heights / each.metres if each.metres else 0
        figures = f"{each.roads:8,} {each.metres / 1000:9,.1f} {share:8.0%} {each.pictures:8,}"
        print(f"{figures}  {printable(each.name)}")


def _remove(args: argparse.Namespace) -> None:
    with _hub(args) as ask:
        removed = ask(road_store.REMOVE, road_store.Named(_label(args.name)), b"").body.removed
    if not removed:
        raise WaypostError(f"Nothing came from {args.name!r}: see `waypost roads list`.")
    _report(args, "{removed:,} roads and pictures removed.", removed=removed)


def _label(name: str) -> str:
    return printable(name)[:200]


def _report(args: argparse.Namespace, sentence: str, **figures: float) -> None:
    if args.json:
        print_json({"version": 1, **figures})
    else:
        print(sentence.format(**figures))
