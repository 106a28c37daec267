"""Outdoor localisation: real drives, real pictures, the store's speed and the simulated drive."""

import argparse
import itertools
import math
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np

from support.postgres import Postgres
from support.roads import HERE, drive_errors, kitti, place_pairs, same_place
from waypost._maps.road_model import PIECE
from waypost.hub._database import Database
from waypost.hub._roads.road import Road
from waypost.hub._roads.store import RoadStore
from waypost.sim._scenarios import run_headless


def drives(seeds):
    cases = {
        "as given": {},
        "20 m off": {"off": 20},
        "20 m off, no resetting": {"off": 20, "resetting": False},
        "no heights": {"heights": False},
        "backwards, no heights": {"heights": False, "backwards": True},
        "no roads": {"pieces": np.empty(0, PIECE)},
    }
    print(f"Medians of {seeds} seeds, and the worst error of any after 300 m")
    for (label, case), name in itertools.product(cases.items(), ("kitti_00", "kitti_02")):
        kitti(name)
        began = time.process_time()
        runs = [drive_errors(name, seed, **case) for seed in range(seeds)]
        mean = np.median([errors.mean() for errors, _ in runs])
        p95 = np.median([np.percentile(errors, 95) for errors, _ in runs])
        worst = max(errors[driven > 300].max() for errors, driven in runs)
        cost = (time.process_time() - began) / seeds
        print(
            f"{name} {label:24} mean {mean:5.2f} p95 {p95:5.2f} worst {worst:5.1f} m {cost:.1f} s"
        )


def places(_):
    same, different = place_pairs()
    names = sorted({name for pair in same for name in pair})
    apart = [
        (a, b) for a, b in itertools.combinations(names, 2) if Path(a).parent != Path(b).parent
    ]
    for label, pairs in (("same", same), ("different", different), ("all different", apart)):
        sizes = sorted(len(found.first) for pair in pairs if (found := same_place(*pair)))
        print(f"{label}: {len(sizes)} of {len(pairs)} match, the weakest on {sizes[:4]} pairs")


def _grid(points):
    """Streets every 100 m with a point every 5 m: 20 km of road in a square kilometre."""
    blocks = math.ceil(math.sqrt(points / 40) / 5)
    along = np.arange(2.5, 500, 5)
    for number, (i, j, north) in enumerate(
        itertools.product(range(5 * blocks), range(blocks), (0, 1))
    ):
        x, y = along + 500 * j - 250 * blocks, np.full(100, 100.0 * i - 250 * blocks)
        pieces = np.zeros(100, PIECE)
        pieces["latitude"], pieces["longitude"] = HERE.lift(*((y, x) if north else (x, y)))
        pieces["heading"], pieces["length"] = north * math.pi / 2, 5
        yield Road(f"osm:{number + 1}", "", pieces)


def _time_model(label, url, points):
    database = Database(url)
    store, roads = RoadStore(database), list(_grid(points))
    for start in range(0, len(roads), 200):
        store.put(roads[start : start + 200], "grid")
    times, sizes = [], []
    for x, y in np.random.default_rng(0).uniform(-2000, 2000, (100, 2)):
        route, tries = np.array([HERE.lift(x, y)]), []
        for _ in range(3):
            began = time.perf_counter()
            sizes.append(len(store.near(route, 200).tobytes()))
            tries.append(time.perf_counter() - began)
        times.append(min(tries))
    database.close()
    assert min(sizes), "a query found no road"
    print(
        f"{label} {100 * len(roads):9,} points: median {np.median(times) * 1e3:.2f} ms,"
        f" {np.mean(sizes) / 1000:.0f} kB"
    )


def store(_):
    with tempfile.TemporaryDirectory() as folder, Postgres() as postgres:
        for points in (110_000, 1_100_000):
            _time_model("SQLite    ", f"{folder}/{points}.sqlite", points)
            _time_model("PostgreSQL", postgres.new_database(), points)


def scenario(seeds):
    for left_out in (None, "pictures", "resetting", "delay_compensation"):
        for seed in range(1 if left_out else min(seeds, 2)):
            result = run_headless("roads", seed, **({left_out: False} if left_out else {}))
            print(
                f"without {left_out or 'nothing':18} seed {seed}: mean {result['mean_error_m']:.2f}"
                f" p95 {result['p95_error_m']:.2f} m, {result['pictures']} pictures,"
                f" {result['fixes']} fixes. {result['reason'] or 'It succeeds.'}"
            )


def main():
    parts = {part.__name__: part for part in (drives, places, store, scenario)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--seeds", type=int, default=8)
    args = parser.parse_args()
    cv2.setNumThreads(1)
    for name in [args.only] if args.only else parts:
        parts[name](args.seeds)


if __name__ == "__main__":
    main()
