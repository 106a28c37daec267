"""The real laser logs, and ways to cut, splice and spoil them."""

import copy
import dataclasses
import functools
import itertools
import math

import numpy as np

from support.data import data
from waypost._common.geometry import Pose
from waypost._maps.rosmap import read_map
from waypost.daemon._config.localization import LocalizationSettings
from waypost.daemon._localization.field import prepare
from waypost.daemon._replay.carmen import CarmenLog
from waypost.daemon._replay.log import Overrides
from waypost.daemon._replay.player import Player
from waypost.daemon._replay.tum import read_tum
from waypost.drivers._readings import Odometry, Scan

NAMES = ("intel", "fr079", "aces")


@dataclasses.dataclass(frozen=True)
class Moment:
    """A scan, the odometry with it and, for some, the reference pose."""

    odometry: Pose
    scan: object
    truth: Pose | None


class LaserLog:
    def __init__(self, name):
        self.grid = read_map(data("laser", name, "map.yaml")).grid
        self.field = prepare(self.grid)
        rows = read_tum(data("laser", name, "reference.tum")).tolist()
        truths = {round(stamp, 3): Pose(*pose) for stamp, *pose in rows}
        readings = iter(CarmenLog(data("laser", name, "run.clf.gz"), Overrides()))
        self.moments = [
            Moment(odometry.pose, scan, truths.get(round(scan.stamp, 3)))
            for odometry, scan in zip(readings, readings, strict=True)
        ]
        self._marks = [i for i, moment in enumerate(self.moments) if moment.truth]
        places = np.array([self.moments[i].truth[:2] for i in self._marks])
        self._travel = np.append(0, np.hypot(*np.diff(places, axis=0).T).cumsum())
        self.length = float(self._travel[-1])

    def stretch(self, start, metres):
        """From one reference pose to the last that is within so much travel of it."""
        first = self._travel.searchsorted(start)
        last = self._travel.searchsorted(self._travel[first] + metres, "right") - 1
        return self.moments[self._marks[first] : self._marks[last] + 1]

    def play(self, moments, start, seed=0):
        """Yields each moment with its step and the localiser."""
        player = Player(self.field, LocalizationSettings(), start, seed)
        readings = (r for m in moments for r in (Odometry(m.scan.stamp, m.odometry), m.scan))
        for moment, step in zip(moments, player.play(readings), strict=True):
            yield moment, step, player.localization

    def errors(self, moments, seed=0):
        steps = self.play(moments, moments[0].truth, seed)
        return np.array([step.pose.distance(m.truth) for m, step, _ in steps if m.truth])


laser_log = functools.cache(LaserLog)


def spliced(before, after):
    """A kidnapping: time and odometry run on as if nothing had happened."""
    end, start = before[-1], after[0]
    delay = end.scan.stamp + 0.2 - start.scan.stamp
    return before + [
        Moment(
            end.odometry.compose(start.odometry.to(m.odometry)),
            dataclasses.replace(m.scan, stamp=m.scan.stamp + delay),
            m.truth,
        )
        for m in after
    ]


def narrowed(moments, degrees, reach):
    """What a depth camera would have seen."""
    kept = np.abs(moments[0].scan.angles) < math.radians(degrees / 2)
    scans = (
        Scan(m.scan.stamp, m.scan.angles[kept], m.scan.ranges[kept], reach, m.scan.mount)
        for m in moments
    )
    return [dataclasses.replace(m, scan=scan) for m, scan in zip(moments, scans, strict=True)]


def outdated(log, share):
    """The log with a map in which this share of the square metres has its contents displaced."""
    random, cells, side = np.random.default_rng(0), log.grid.cells.copy(), 20
    for row, column in itertools.product(*(range(side, n - 2 * side, side) for n in cells.shape)):
        if random.random() < share:
            y, x = random.integers(-10, 11, 2) + np.array((row, column))
            cells[row : row + side, column : column + side] = log.grid.cells[
                y : y + side, x : x + side
            ]
    changed = copy.copy(log)
    changed.field = prepare(dataclasses.replace(log.grid, cells=cells))
    return changed


def frozen(moments, every, seconds):
    """Odometry that sticks for a while in each period, and then catches up at once."""
    held, result = moments[0].odometry, []
    for moment in moments:
        if math.fmod(moment.scan.stamp - moments[0].scan.stamp, every) < every - seconds:
            held = moment.odometry
        result.append(dataclasses.replace(moment, odometry=held))
    return result
