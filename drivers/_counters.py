"""Reads devices' encoder counts and clocks, which wrap round and may be reset or corrupt."""

import math
from typing import NamedTuple

from ._samples import WheelTravel

_REBOOT = 0.25
"""Seconds of silence after which a device may have been reset."""


class DeviceClockParams(NamedTuple):
    """How ``DeviceClock`` follows a device's clock. The values were chosen by judgement, and are
    checked by ``make bench-drivers``."""

    rate: float = 1.002
    """Host seconds for each of the device's. It is above 1 by more than a crystal can drift."""
    usual_lag: float = 0.05
    """Seconds by which a message may seem late without moving the offset."""
    gain: float = 0.1
    """The share of any further lag that each message adds to the offset."""
    max_lag: float = 1.0
    """Seconds of lag at which the offset is taken anew, as after a reset."""


_CLOCK = DeviceClockParams()


def signed(difference: int, bits: int) -> int:
    """A difference between two counts of ``bits`` bits, taken the shorter way round."""
    half = 1 << bits - 1
    return (difference + half) % (half * 2) - half


def at_least(value: float, least: int) -> int:
    """Rounded, and raised to the smallest command that moves a wheel."""
    whole = round(value)
    return int(math.copysign(max(abs(whole), least), whole)) if whole else 0


class WheelCounter:
    """Turns a pair of encoder counts into travel. With ``from_zero``, a reset clears them."""

    def __init__(
        self, bits: int, metres_per_count: float, top_speed: float, from_zero: bool = False
    ) -> None:
        self._from_zero = from_zero
        self._bits, self._scale, self._top_speed = bits, metres_per_count, top_speed
        self._last: tuple[int, int] | None = None
        self._rejected: tuple[int, int] | None = None
        self._stamp = -math.inf
        self._total = (0, 0)

    def add(self, stamp: float, left: int, right: int) -> WheelTravel | None:
        """The travel so far, or None if the counts have jumped further than the wheels could turn.

        If the next counts continue from the jump, it was a reset, and counting goes on from there.
        """
        counts = (left, right)
        steps = self._steps(self._last or counts, counts)
        if self._from_zero and stamp > self._stamp + _REBOOT:
            # After a silence the speed check cannot reveal a reset, so take the smaller step.
            steps = min(steps, counts, key=_size)
        if self._rejected:
            steps = min(steps, self._steps(self._rejected, counts), key=_size)
        if _size(steps) * self._scale > 2 * self._top_speed * (stamp - self._stamp + 0.05):
            self._rejected = counts
            return None
        self._last, self._rejected, self._stamp = counts, None, stamp
        self._total = (self._total[0] + steps[0], self._total[1] + steps[1])
        return WheelTravel(stamp, self._total[0] * self._scale, self._total[1] * self._scale)

    def _steps(self, before: tuple[int, int], after: tuple[int, int]) -> tuple[int, int]:
        return signed(after[0] - before[0], self._bits), signed(after[1] - before[1], self._bits)


def _size(steps: tuple[int, int]) -> int:
    return max(abs(steps[0]), abs(steps[1]))


class DeviceClock:
    """Converts a device's stamps in milliseconds to the host's clock.

    The offset between the clocks is taken from the message with the least delay. It is raised
    slowly to allow for drift, and faster while messages seem late. Otherwise a device clock that
    had stalled once would make every later reading look stale, and the gate would stop the robot.
    """

    def __init__(self, bits: int) -> None:
        self._bits = bits
        self._ticks = 0
        self._stamp = -math.inf

    def stamp(self, ticks: int, now: float) -> float:
        elapsed = signed(ticks - self._ticks, self._bits) * 0.001
        lag = now - self._stamp - elapsed * _CLOCK.rate
        if elapsed < 0 or not 0 < lag < _CLOCK.max_lag:
            lag = 0.0
        self._ticks, self._stamp = ticks, now - lag + _CLOCK.gain * max(lag - _CLOCK.usual_lag, 0)
        return self._stamp
