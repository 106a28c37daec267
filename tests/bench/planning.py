"""The A* kernel beside pyastar2d (pip install pyastar2d), on the same costs and the same ends."""

import argparse

import numpy as np

from support.courses import RADIUS, REAL_MAPS, reachable, real_map
from support.timing import best_of
from waypost._maps.costmap import prepare
from waypost._maps.grid import OCCUPIED, Grid, SiteMap, Waypoint
from waypost._maps.planner import plan
from waypost.daemon._config.config import Config
from waypost.ext import _astar


def building(side):
    """Rooms 10 m square, with a door in most walls, and furniture."""
    random, cells = np.random.default_rng(0), np.zeros((side, side), np.uint8)
    cells[::200] = cells[:, ::200] = cells[-1] = cells[:, -1] = OCCUPIED
    for wall in range(200, side - 1, 200):
        for room in range(0, side - 199, 200):
            for view in (cells, cells.T):
                if random.random() < 0.8:
                    door = room + random.integers(10, 166)
                    view[wall, door : door + 24] = 0
    for row, column in random.integers(side, size=(side * side // 10_000, 2)):
        cells[row : row + 16, column : column + 24] = OCCUPIED
    return SiteMap(f"made-{side}", Grid(cells, 0.05))


def cost(costs, path):
    """Each step's length times the weight of the cell that it enters; ``path`` is (row, column)."""
    return (np.hypot(*np.diff(path, axis=0).T) * costs[path[1:, 0], path[1:, 1]]).sum()


def compare(peer, site_map, pairs, repeats):
    config, grid = Config().clearances, site_map.grid
    preparing, costmap = best_of(repeats, prepare, site_map, config)
    cells, weights = costmap.clearance.cells, costmap.weights(config)
    # Scaled so that open floor costs 1, which is what the peer's heuristic assumes.
    costs = np.where(weights, weights / weights[weights > 0].min(), np.inf).astype("f4")[cells]
    floor = reachable(grid, grid.cells == OCCUPIED, RADIUS + 0.05)
    seconds, ratios = np.zeros(4), []
    for ends in floor[np.random.default_rng(1).integers(len(floor), size=(pairs, 2))]:
        start, goal = (grid.index(*end) for end in ends)
        ours, path = best_of(repeats, _astar.search, cells, weights, start[::-1], goal[::-1])
        whole, _ = best_of(repeats, plan, costmap, config, Waypoint(*ends[0]), Waypoint(*ends[1]))
        eight, path8 = best_of(repeats, peer.astar_path, costs, start, goal, allow_diagonal=True)
        four, path4 = best_of(repeats, peer.astar_path, costs, start, goal)
        seconds += ours, whole, eight, four
        ratios.append(cost(costs, path[:, ::-1]) / min(cost(costs, path8), cost(costs, path4)))
    ours, whole, eight, four = 1000 * seconds / pairs
    print(
        f"| {site_map.name} | {grid.width} x {grid.height} | {1000 * preparing:.0f} | {ours:.1f} "
        f"| {whole:.1f} | {eight:.1f} ({eight / ours:.1f} times) | {four:.1f} "
        f"({four / ours:.1f} times) | {np.mean(ratios):.3f}, {max(ratios):.3f} |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=30, help="for each real map")
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    try:
        import pyastar2d
    except ImportError:
        raise SystemExit("This benchmark needs its peer: pip install pyastar2d") from None
    print("| Map | Cells | Prepare, ms | Search, ms | Whole plan, ms | pyastar2d, 8 ways ", end="")
    print("| pyastar2d, 4 ways | Our cost over its best: mean, worst |\n" + "| --- " * 8 + "|")
    for name in REAL_MAPS:
        compare(pyastar2d, real_map(name), options.pairs, options.repeats)
    for side in (1265, 4000):
        compare(pyastar2d, building(side), max(options.pairs // 3, 1), options.repeats)


if __name__ == "__main__":
    main()
