"""Moves the robot a little, and checks that wheels, gyro and lidar agree."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._common.geometry import Floats, Pose, Twist, wrap
from ._doctor_devices import Probe
from ._doctor_finding import Finding


class MotionCheckParams(NamedTuple):
    """Chosen by judgement, and checked on emulated robots by tests/cli/test_doctor.py."""

    wrong_way: float = 0.015
    """Metres that a wheel may roll against its command before it counts as reversed."""
    min_points: int = 30
    """Returns that each of two scans needs for them to be compared."""
    max_points: int = 150
    """Returns of the later scan that are compared, at most."""
    max_gap: float = 0.15
    """Metres at which a point's distance from the other scan is capped, as it is an outlier."""
    refuting_ratio: float = 0.75
    """A motion refutes the expected ones if its residual is below this share of their best."""


_P = MotionCheckParams()

PLAN = "drive 15 cm forward and turn 30 degrees to its left"

_FORWARD, _TURN = 0.15, math.radians(30)
"""Metres and radians, as ``PLAN`` says: enough to show in a scan, and safe beside a desk."""
_MOVE_TIMEOUT, _SETTLING = 6.0, 0.7
"""Seconds that a move may take, and that the robot is given to stand still before and after it."""
_SIDES = ("left", "right")
_SWAPPED = "If the robot turned to its right, its wheels are exchanged: change the base's `swap`."


class Move(NamedTuple):
    """What each sensor made of one move."""

    wheels: tuple[float, float]
    """Metres that each has rolled in the direction it was asked to."""
    odometry: Pose
    """By the gyro too, if there is one."""
    scans: dict[str, tuple[Floats, Floats]]
    """Each sensor's points before and after."""


def check_motion(probe: Probe, ask: Callable[[str], bool] | None) -> Iterator[Finding]:
    assert probe.rig.base
    half_track = probe.rig.base.track / 2
    ahead = _move(probe, Twist(0.1, 0), (1, 1), _FORWARD)
    if faults := list(_wheel_faults(probe, ahead, _FORWARD)):
        yield from faults
        return
    turn = _move(probe, Twist(0, 0.5), (-1, 1), _TURN * half_track)
    if faults := list(_wheel_faults(probe, turn, _TURN * half_track)):
        yield from faults
        return
    faults = list(disagreements(ahead, turn, sum(turn.wheels) / 2 / half_track))
    if ask and not ask("Did it drive forward, and then turn to its left?"):
        fix = f"If it drove backwards, change `reverse_left` and `reverse_right`. {_SWAPPED}"
        faults.append(Finding("motion", "failed", "It moved the wrong way.", fix))
    yield from faults or [Finding("motion", "ok", "The wheels obey, and no sensor disagrees.")]


def _move(probe: Probe, twist: Twist, signs: tuple[int, int], distance: float) -> Move:
    def rolled() -> tuple[float, float]:
        left, right = probe.rig.wheels
        return (left - start[0]) * signs[0], (right - start[1]) * signs[1]

    def over() -> bool:
        # A speed loop with a reversed encoder runs away, so that must end the move at once.
        return max(rolled()) >= distance or min(rolled()) < -_P.wrong_way

    probe.run(_SETTLING)
    start, odometry, scans = probe.rig.wheels, probe.odometry, dict(probe.scans)
    probe.run(_MOVE_TIMEOUT, twist, over)
    if over():  # Otherwise the gate's reason for refusing is still wanted.
        probe.run(_SETTLING)
    moved = odometry.pose.to(probe.odometry.pose) if odometry and probe.odometry else Pose()
    pairs = {name: (scan.points, probe.scans[name].points) for name, scan in scans.items()}
    return Move(rolled(), moved, pairs)


def _wheel_faults(probe: Probe, move: Move, distance: float) -> Iterator[Finding]:
    backwards = [side for side, way in zip(_SIDES, move.wheels, strict=True) if way < -_P.wrong_way]
    for side in backwards:
        yield Finding(
            "motion",
            "failed",
            f"The {side} wheel's encoder counts against the command.",
            "If the wheel turned the right way, exchange the encoder's A and B wires or change its "
            "`reverse`; if not, exchange the motor's wires. If this came in the turn, the left "
            "and right encoders are exchanged.",
        )
    if backwards:
        return
    if max(move.wheels) < distance and (reason := probe.gate.latched or probe.gate.holding):
        yield Finding("motion", "failed", f"The robot was held back. {reason}")
        return
    for side, way in zip(_SIDES, move.wheels, strict=True):
        if way < distance / 3:
            fix = "Check the motor's power and the encoder's wires."
            yield Finding("motion", "failed", f"The {side} wheel hardly turns.", fix)


def disagreements(ahead: Move, turn: Move, turned: float) -> Iterator[Finding]:
    """``turned`` is the angle of the turn by the wheels alone."""
    if turn.odometry.yaw < turned / 3:
        text = f"The gyro turned {math.degrees(turn.odometry.yaw):.0f} degrees to the left."
        yield Finding("motion", "failed", text, f"{_SWAPPED} Otherwise correct the IMU's `mount`.")
    distance = sum(ahead.wheels) / 2
    bearings = [math.radians(degrees) for degrees in range(-15, 345, 5)]
    steps = [Pose(distance * math.cos(way), distance * math.sin(way)) for way in bearings]
    for name, scans in ahead.scans.items():
        if step := _refuted(steps[:7], steps[7:], scans):
            off = wrap(-math.atan2(step.y, step.x))
            yield Finding(
                name,
                "failed",
                f"By its scans, the robot drove {abs(math.degrees(off)):.0f} degrees off forward.",
                f"If the robot did drive forward, add about {off:.2f} to the `yaw` of its `mount`.",
            )
    lefts = [Pose(yaw=turned * percent / 100) for percent in range(50, 151, 4)]
    for name, scans in turn.scans.items():
        if _refuted(lefts, [left.inverse() for left in lefts], scans):
            fix = f"{_SWAPPED} Otherwise it is upside down: set `roll = 3.1416` in its `mount`."
            yield Finding(name, "failed", "By its scans, the robot turned to its right.", fix)


def _residual(motion: Pose, before: Floats, after: Floats) -> float:
    moved = motion.transform(after[:: len(after) // _P.max_points + 1])
    gaps = np.abs((moved @ (1, 1j))[:, None] - before @ (1, 1j)).min(axis=1)
    return float(np.minimum(gaps, _P.max_gap).mean())


def _refuted(expected: list[Pose], others: list[Pose], scans: tuple[Floats, Floats]) -> Pose | None:
    """The motion that explains two scans clearly better than any expected one, if there is one."""
    if min(map(len, scans)) < _P.min_points:
        return None
    best = min(others, key=lambda motion: _residual(motion, *scans))
    bar = _P.refuting_ratio * min(_residual(motion, *scans) for motion in expected)
    return best if _residual(best, *scans) < bar else None
