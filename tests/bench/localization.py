"""Accuracy on the real laser logs: tracking, starting from nothing, and kidnapping."""

import argparse
import time

import numpy as np

from support.laser_logs import NAMES, frozen, laser_log, narrowed, outdated, spliced
from support.localizing import Trial, campus
from waypost._common.geometry import Pose
from waypost._protocol.robot import Status
from waypost.daemon._localization.field import prepare

TRAVEL = 30.0
CHI2_95_2D = 5.99


def tracking(log, options, moments=None):
    worst = np.zeros(5)
    moments, covered, began = moments or log.moments, [], time.process_time()
    for seed in range(options.seeds):
        errors, unsure = [], 0
        for moment, step, localization in log.play(moments, moments[0].truth, seed):
            unsure += step.status != Status.TRACKING
            if moment.truth:
                errors.append(step.pose.distance(moment.truth))
                miss = np.subtract(moment.truth, step.pose)[:2]
                covariance = localization.estimate.covariance[:2, :2]
                covered.append(miss @ np.linalg.solve(covariance, miss) < CHI2_95_2D)
        far = np.mean(np.array(errors) > 0.5)
        figures = np.mean(errors), np.percentile(errors, 95), max(errors), far, unsure
        worst = np.maximum(worst, figures)
    cost = (time.process_time() - began) / options.seeds / len(moments)
    return (
        "mean {:.3f} m, p95 {:.3f} m, max {:.2f} m, beyond 0.5 m {:.2%}, scans not tracking {:.0f}"
    ).format(*worst) + f"; in the 95 % ellipse {np.mean(covered):.0%}; {cost * 1e3:.2f} ms a scan"


def freezing(log, options):
    """Odometry sticks for 3 s in every 20."""
    return tracking(log, argparse.Namespace(seeds=1), frozen(log.moments, 20, 3))


def narrow(log, options):
    """Only 58 degrees and 6 m of each scan."""
    return tracking(log, argparse.Namespace(seeds=1), narrowed(log.moments, 58, 6))


def old_map(log, options):
    """A quarter of the map is out by up to half a metre."""
    changed = outdated(log, 0.25)
    tracked = tracking(changed, argparse.Namespace(seeds=1))
    return f"{tracked}; kidnapping {kidnapping(changed, options)}"


def corridors(options):
    """Simulated: look-alike corridors on a 4,000 x 4,000 map."""
    grid, route = campus()
    field = prepare(grid)
    trial = Trial(grid, Pose(*route[0]), field=field).seed().drive(route[1:], 1.2)
    print(
        f"corridors    {trial.body.travelled:.0f} m: mean {np.mean(trial.errors):.3f} m,"
        f" max {max(trial.errors):.2f} m, lost {trial.events.count('lost')} times"
    )
    found = misled = 0
    began = time.process_time()
    for case, x in enumerate(np.linspace(5, 160, options.cases)):
        y = route[2 * (case % 5)][1]
        trial = Trial(grid, Pose(x, y), seed=case, field=field).drive([(x + TRAVEL, y)], 1.2)
        found += trial.status == Status.TRACKING and trial.error < 0.5
        misled += max(trial.errors, default=0) > 1
    print(
        f"corridors    from nothing {found} of {options.cases} within {TRAVEL:g} m; claimed a wrong"
        f" place in {misled}; {(time.process_time() - began) / options.cases:.1f} s a case"
    )


def from_nothing(log, options):
    starts = np.linspace(0, log.length - TRAVEL - 2, options.cases)
    return _summary([_recovery(log, [], log.stretch(s, TRAVEL), i) for i, s in enumerate(starts)])


def kidnapping(log, options):
    random, outcomes = np.random.default_rng(0), []
    while len(outcomes) < options.cases:
        one, other = random.uniform(0, log.length - TRAVEL - 2, 2)
        before, after = log.stretch(one, 8), log.stretch(other, TRAVEL)
        if before[-1].truth.distance(after[0].truth) > 10:
            outcomes.append(_recovery(log, before, after, len(outcomes)))
    return _summary(outcomes)


def _recovery(log, before, after, seed):
    """Success, the travel until it was right for good, and whether it claimed a wrong place."""
    moments = spliced(before, after) if before else after
    steps = list(log.play(moments, before[0].truth if before else None, seed))[len(before) :]
    noticed, misled, right = not before, False, False
    travel, needed, last = 0.0, 0.0, after[0].truth
    for moment, step, _ in steps:
        noticed |= step.status == Status.LOST
        if moment.truth:
            travel, last = travel + last.distance(moment.truth), moment.truth
            error, sure = step.pose.distance(moment.truth), step.status == Status.TRACKING
            misled |= noticed and sure and error > 1
            needed = needed if right else travel
            right = sure and error < 0.5
    return noticed and right, needed, misled


def _summary(outcomes):
    found, travel, misled = np.array(outcomes).T
    return (
        f"{found.sum():.0f} of {len(found)} within {TRAVEL:g} m (median {np.median(travel):.1f} m,"
        f" longest {travel.max():.1f} m); claimed a wrong place in {misled.sum():.0f}"
    )


def main():
    parts = {f.__name__: f for f in (tracking, from_nothing, kidnapping, freezing, narrow, old_map)}
    names = [*parts, "corridors"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--cases", type=int, default=20)
    parser.add_argument("--logs", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--parts", nargs="+", choices=names, default=names)
    options = parser.parse_args()
    for part in options.parts:
        if part == "corridors":
            corridors(options)
            continue
        for name in options.logs:
            print(f"{part:<13}{name:<6} {parts[part](laser_log(name), options)}", flush=True)


if __name__ == "__main__":
    main()
