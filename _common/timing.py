"""How often something is to happen, and how often it may."""

import math

_EARLY = 0.02
"""Seconds by which a period may end early. Ticks jitter, and one that came a hair too soon would
otherwise lengthen the period by a whole tick."""


class Periodic:
    """A timer that is polled. It is due at once, and then every ``period`` seconds."""

    def __init__(self, period: float = 0.0) -> None:
        self._period, self._last = period, -math.inf

    def due(self, now: float, period: float | None = None) -> bool:
        """Whether it is time, in which case the next period begins. ``period`` is for a timer
        whose pace varies."""
        if now < self._last + (self._period if period is None else period) - _EARLY:
            return False
        self._last = now
        return True

    def hurry(self) -> None:
        """Make it due at once."""
        self._last = -math.inf


class TokenBucket:
    """A rate limit: ``rate`` a second in the long run, and at most ``burst`` at once."""

    def __init__(self, rate: float, burst: float = 1) -> None:
        self._rate, self._burst = rate, burst
        self._left, self._last = burst, -math.inf

    def take(self, now: float) -> bool:
        self._left = min(self._burst, self._left + (now - self._last) * self._rate)
        self._last = now
        if self._left < 1 - 1e-9:
            return False
        self._left -= 1
        return True
