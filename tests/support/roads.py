"""Made-up streets in metres, the real drives, and the real pictures of places."""

import json
import math
from functools import cache

import numpy as np

from support.data import data
from waypost._maps.geodesy import Enu, separation
from waypost.cli._replay_drive import localise
from waypost.daemon._config.roads import RoadSettings, Start
from waypost.hub._roads.drive import read_drive, read_reference
from waypost.hub._roads.files import read_roads
from waypost.hub._roads.road import Line, Road, cut, key_of

HERE = Enu(48.0, 11.0)


def degrees(x, y, frame=HERE):
    return tuple(map(float, frame.lift(x, y)))


def street(*points, osm_id=None, name="", frame=HERE):
    """Points are (east, north) or (east, north, height); None is a missing node."""
    rows = [
        (*degrees(*p[:2], frame), p[2] if len(p) > 2 else math.nan) if p else (math.nan,) * 3
        for p in points
    ]
    line = Line(name, np.array(rows), osm_id)
    return Road(key_of(line), name, cut(line), None in points)


def write_geojson(path, *lines):
    """Each line is of (east, north) or (east, north, height)."""
    coordinates = [[[*degrees(*p[:2])[::-1], *p[2:]] for p in line] for line in lines]
    path.write_text(json.dumps({"type": "MultiLineString", "coordinates": coordinates}))
    return path


@cache
def kitti(name):
    folder = data("outdoor", name)
    pieces = np.concatenate([road.pieces for road in read_roads(folder / "roads.geojson", print)])
    samples = read_drive(folder / "drive_lowcost.csv.gz", print).samples
    return samples, pieces, read_reference(folder / "reference.csv.gz")


def drive_errors(name, seed, off=0.0, heights=True, backwards=False, pieces=None, **settings):
    """The horizontal error at each sample, and the metres driven. The seed turns the offset."""
    samples, roads, truth = kitti(name)
    pieces = (roads if pieces is None else pieces).copy()
    if not heights:
        pieces["height"] = pieces["slope"] = math.nan
    if backwards:
        samples, truth = samples[::-1] * (-1, 1, 1, -1) + (0, 0, math.pi, 0), truth[::-1]
    angle = seed * math.tau / 8
    start = Start(*degrees(off * math.cos(angle), off * math.sin(angle), Enu(*truth[0, 1:])))
    steps = [step for step, _ in localise(samples, pieces, start, RoadSettings(**settings), seed)]
    found = steps[0].frame.lift(*np.array([step.pose[:2] for step in steps]).T)
    driven = np.r_[0, np.cumsum(samples[1:, 1] * np.diff(samples[:, 0]))]
    return separation(*found, *truth[:, 1:].T), driven


def place_pairs():
    pairs = json.loads(data("places", "pairs.json").read_text())
    return [[(pair["a"], pair["b"]) for pair in pairs[kind]] for kind in ("same", "different")]


@cache
def _features(name, upright):
    import cv2

    from waypost.hub._roads.matching import describe

    return describe(cv2.imread(str(data("places", name)), cv2.IMREAD_GRAYSCALE), upright)


def same_place(a, b):
    """As the hub decides it: by upright features or, failing those, by turned ones."""
    from waypost.hub._roads.matching import match

    found = (match(_features(a, upright), _features(b, upright)) for upright in (True, False))
    return next(filter(None, found), None)
